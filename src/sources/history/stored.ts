import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import { LRUCache } from "lru-cache";
import { loadOnce } from "../../base/async.js";
import { hasCode, messageOf } from "../../base/errors.js";
import { isError, summarizeDiagnostic } from "../../policy/diagnostic.js";
import { compileEpoch, type Epoch } from "../../policy/epoch.js";
import type { PolicyFile } from "../../policy/policy-file.js";
import { Schedule } from "../../policy/schedule.js";
import { HistoryError, Layout } from "./layout.js";
import { parseRecord, type StoredEpoch, type StoredSchedule, sha256Of } from "./record.js";

const MAX_CACHED_EPOCHS = 16;

export type EpochCache = LRUCache<string, Promise<Epoch>>;

/** Keeps compiled past epochs, for `loadOnce`. */
export function createEpochCache(ttlMs: number): EpochCache {
  return new LRUCache({ max: MAX_CACHED_EPOCHS, ttl: ttlMs, ttlAutopurge: true });
}

/** Reads a state directory and never writes to it, so it may be used beside the process that records. */
export class StoredHistory {
  readonly #layout: Layout;
  readonly #epochs: EpochCache;

  constructor(directory: string, { ttlMs }: { readonly ttlMs: number }) {
    this.#layout = new Layout(resolve(directory));
    this.#epochs = createEpochCache(ttlMs);
  }

  /** The epoch that was active then. Rejects with a `HistoryError` rather than answer with another. */
  async epochAt(at: Date): Promise<Epoch> {
    if (Number.isNaN(at.getTime())) throw new HistoryError("not_recorded", "the time asked about is not a valid date");
    if (at.getTime() > Date.now()) throw notRecorded(at, "that is in the future");
    try {
      return await this.#load(activeIn(await this.#scheduleAt(at), at));
    } catch (cause) {
      if (cause instanceof HistoryError && cause.code === "not_recorded") throw cause;
      const message = `cannot read the history of ${at.toISOString()} in ${this.#layout.directory}`;
      throw new HistoryError("history_unreadable", `${message}: ${messageOf(cause)}`, { cause });
    }
  }

  /** Never cached: the recorder may have ended or pruned a record since the last question. */
  async #scheduleAt(at: Date, triesLeft = 2): Promise<StoredSchedule> {
    const spans = await this.#layout.listSpans();
    const span = spans.findLast(({ start }) => start <= at.getTime());
    if (span === undefined) {
      const [first] = spans;
      if (first === undefined) throw notRecorded(at, `${this.#layout.directory} holds no history`);
      throw notRecorded(at, `the history starts at ${new Date(first.start).toISOString()}`);
    }
    if (span.end !== undefined && span.end <= at.getTime()) {
      throw notRecorded(at, `the history has a hole from ${new Date(span.end).toISOString()}`);
    }
    const path = this.#layout.recordPath(span);
    try {
      const schedule = parseRecord(await readFile(path, "utf8"));
      if (schedule === undefined) throw new Error(`${path} is damaged`);
      return schedule;
    } catch (error) {
      // It was ended or pruned after the listing.
      if (hasCode(error, "ENOENT") && triesLeft > 0) return this.#scheduleAt(at, triesLeft - 1);
      throw error;
    }
  }

  #load(stored: StoredEpoch): Promise<Epoch> {
    return loadOnce(this.#epochs, sha256Of(JSON.stringify(stored)), () => this.#compile(stored));
  }

  async #compile({ files: entries, ...identity }: StoredEpoch): Promise<Epoch> {
    const files: PolicyFile[] = [];
    for (const { path, kind, sha256 } of entries) {
      const blob = this.#layout.blobPath(sha256);
      const bytes = await readFile(blob);
      if (sha256Of(bytes) !== sha256) throw new Error(`${blob}, the copy of ${path}, is damaged`);
      files.push({ path, kind, bytes });
    }
    const { epoch, diagnostics } = await compileEpoch(files, { ...identity, skipsFindings: true });
    if (epoch !== undefined) return epoch;
    const [first] = diagnostics.filter(isError);
    throw new Error(`epoch ${identity.id} does not load in this release: ${first && summarizeDiagnostic(first)}`);
  }
}

/** Chooses before compiling, so that only the epoch that is asked about is compiled. */
function activeIn({ isTimed, epochs }: StoredSchedule, at: Date): StoredEpoch {
  const schedule = new Schedule(epochs, { isTimed });
  const active = schedule.at(at.getTime());
  if (typeof active !== "string") return active;
  if (active === "not_ready") throw notRecorded(at, "no epoch of the schedule had started");
  const [expired] = schedule.remaining(at.getTime());
  throw notRecorded(at, `epoch ${expired?.id} had expired at ${expired?.expiryTime?.toISOString()}`);
}

function notRecorded(at: Date, why: string): HistoryError {
  return new HistoryError("not_recorded", `no epoch is recorded for ${at.toISOString()}: ${why}`);
}
