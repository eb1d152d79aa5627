import { createHash } from "node:crypto";
import { loadOnce } from "../base/async.js";
import { Refusal } from "../decision/decision.js";
import type { Epoch } from "../policy/epoch.js";
import { createEpochCache, type EpochCache } from "../sources/history/epoch-cache.js";
import { compileDefinition, copyDefinition, type EpochDefinition } from "./definition.js";
import { type RetrievalLimits, retrieve } from "./retrieval.js";

/** Gives the epoch that was active at a time, with that time's providers; undefined if that is not known. */
export type HistorySource = (
  asOf: Date,
  context: { readonly signal: AbortSignal },
) => Promise<(EpochDefinition & { readonly id: string }) | undefined>;

/**
 * Past epochs from a program's own records. Only the source knows which was active when, so the cache goes by content.
 */
export class SuppliedHistory {
  readonly #source: HistorySource;
  readonly #limits: RetrievalLimits;
  readonly #compiled: EpochCache;

  constructor(source: HistorySource, { ttlMs, ...limits }: RetrievalLimits & { readonly ttlMs: number }) {
    this.#source = source;
    this.#limits = limits;
    this.#compiled = createEpochCache(ttlMs);
  }

  epochAt(at: Date): Promise<Epoch> {
    return retrieve(
      "loading the past epoch",
      async (signal) => {
        const definition = await this.#source(new Date(at), { signal });
        const { activeTime = at, expiryTime } = definition ?? {};
        if (definition === undefined || at < activeTime || (expiryTime !== undefined && at >= expiryTime)) {
          throw new Refusal("not_recorded", `no epoch is known to have been active at ${at.toISOString()}`);
        }
        const key = createHash("sha256").update(JSON.stringify(definition)).digest("hex");
        const compile = async (): Promise<Epoch> =>
          (await compileDefinition(copyDefinition(definition), this.#limits)).epoch;
        return loadOnce(this.#compiled, key, compile);
      },
      this.#limits,
    );
  }
}
