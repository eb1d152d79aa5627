import { access, constants } from "node:fs/promises";
import { constants as osConstants } from "node:os";
import { resolve } from "node:path";
import { hasCode, invalidArgument, messageOf, SpocpError } from "../../base/errors.js";
import type { Schedule } from "../../policy/schedule.js";
import { Layout } from "./layout.js";
import { collectGarbage, pruneRecords } from "./retention.js";
import { discard, makeFolders, stageRecord, syncIfSupported } from "./staging.js";
import { Timeline } from "./timeline.js";

interface RecorderOptions {
  /** How long a record is kept after it has ended. */
  readonly retentionDays: number;
  /** Told of each failure to store or to prune, retries included. A throw would keep a policy from taking effect. */
  onError(error: unknown): void;
}

const DAY_MS = 86_400_000;
const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 30_000;

/** Stores each schedule before it decides anything. Only one recorder may use a directory at a time. */
export class HistoryRecorder {
  readonly #layout: Layout;
  readonly #timeline: Timeline;
  readonly #options: RecorderOptions;
  /** The schedule in force, while it is not on the disk. */
  #unstored: { readonly schedule: Schedule; readonly start: number } | undefined;
  /** Tasks run one at a time, so a sweep never meets a record in the making. */
  #queue: Promise<void> = Promise.resolve();
  readonly #sweepTimer: NodeJS.Timeout;
  #retryTimer: NodeJS.Timeout | undefined;
  #retryMs = FIRST_RETRY_MS;
  #isClosed = false;

  private constructor(layout: Layout, timeline: Timeline, options: RecorderOptions) {
    this.#layout = layout;
    this.#timeline = timeline;
    this.#options = options;
    this.#sweepTimer = setInterval(() => this.#enqueue(() => this.#sweep()), DAY_MS).unref();
  }

  /** Makes the directory if need be. Rejects if it cannot be used; a full disk is only reported. */
  static async open(directory: string, options: RecorderOptions): Promise<HistoryRecorder> {
    if (!(options.retentionDays > 0)) {
      throw invalidArgument(`retentionDays must be more than 0, not ${options.retentionDays}`);
    }
    const layout = new Layout(resolve(directory));
    let timeline: Timeline;
    try {
      timeline = new Timeline(layout, await layout.listSpans());
      await prepareFolders(layout, options);
    } catch (cause) {
      const why = hasCode(cause, "ENOTDIR", "EEXIST") ? "it is not a directory" : messageOf(cause);
      throw new SpocpError("state_dir_unusable", `cannot keep history in ${directory}: ${why}`, { cause });
    }
    const recorder = new HistoryRecorder(layout, timeline, options);
    await recorder.#enqueue(() => recorder.#sweep());
    return recorder;
  }

  /** Calls `activate` once, in the tick from which the record counts, and also if storing fails. Never rejects. */
  record(schedule: Schedule, activate: () => void): Promise<void> {
    return this.#enqueue(async () => {
      // The last chance for the schedule that is being replaced. Its failure has been reported already.
      await this.#catchUp().catch(() => undefined);
      const staged = await stageRecord(this.#layout, schedule).catch((error) => void this.#options.onError(error));
      const isStored = this.#switchTo(schedule, staged);
      activate();
      if (staged !== undefined && !isStored) await discard(staged);
      await syncIfSupported(this.#layout.records).catch((error) => {
        if (isStored) throw error;
      });
      if (await this.#prune()) await collectGarbage(this.#layout);
    });
  }

  /** Finishes what is under way, and tries once more what has failed. The last record goes on counting. */
  close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#sweepTimer);
    clearTimeout(this.#retryTimer);
    return this.#enqueue(() => this.#catchUp());
  }

  /** Ends the previous record whatever else fails. True if the new one counts. */
  #switchTo(schedule: Schedule, staged: string | undefined): boolean {
    const start = this.#timeline.takeInstant();
    const isStored = staged !== undefined && this.#attempt(() => this.#timeline.begin(staged, start));
    if (!isStored) this.#timeline.end(start);
    this.#unstored = isStored ? undefined : { schedule, start };
    this.#attempt(() => this.#timeline.settle());
    return isStored;
  }

  get #isBehind(): boolean {
    return this.#unstored !== undefined || !this.#timeline.isSettled;
  }

  async #catchUp(): Promise<void> {
    if (!this.#isBehind) return;
    this.#timeline.settle();
    if (this.#unstored !== undefined) {
      const staged = await stageRecord(this.#layout, this.#unstored.schedule);
      try {
        this.#timeline.begin(staged, this.#unstored.start);
      } catch (error) {
        await discard(staged);
        throw error;
      }
      this.#unstored = undefined;
    }
    await syncIfSupported(this.#layout.records);
  }

  #prune(): Promise<boolean> {
    return pruneRecords(this.#layout, Date.now() - this.#options.retentionDays * DAY_MS);
  }

  async #sweep(): Promise<void> {
    await this.#prune();
    await collectGarbage(this.#layout);
  }

  #enqueue(task: () => Promise<void>): Promise<void> {
    this.#queue = this.#queue
      .then(task)
      .catch(this.#options.onError)
      .then(() => this.#planRetry());
    return this.#queue;
  }

  #planRetry(): void {
    clearTimeout(this.#retryTimer);
    if (!this.#isBehind) this.#retryMs = FIRST_RETRY_MS;
    if (!this.#isBehind || this.#isClosed) return;
    this.#retryTimer = setTimeout(() => {
      this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
      void this.#enqueue(async () => {
        // Old records, or the blobs of a schedule that was never stored, may hold the room that is needed.
        await this.#sweep().catch(this.#options.onError);
        await this.#catchUp();
      });
    }, this.#retryMs).unref();
  }

  #attempt(step: () => void): boolean {
    try {
      step();
      return true;
    } catch (error) {
      this.#options.onError(error);
      return false;
    }
  }
}

async function prepareFolders(layout: Layout, options: RecorderOptions): Promise<void> {
  try {
    await makeFolders(layout);
    for (const folder of [layout.records, layout.blobs]) await access(folder, constants.W_OK);
  } catch (error) {
    // By number, as not every version of Node has a name for it.
    const isOverQuota = error instanceof Error && "errno" in error && error.errno === -osConstants.errno.EDQUOT;
    if (!hasCode(error, "ENOSPC") && !isOverQuota) throw error;
    options.onError(error);
  }
}
