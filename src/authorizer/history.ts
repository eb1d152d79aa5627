import { createHash } from "node:crypto";
import { loadOnce } from "../base/async.js";
import { Refusal, refusalOf } from "../decision/decision.js";
import { type Examining, examine } from "../decision/examine.js";
import { summaryOf } from "../decision/explain/explain.js";
import type { Epoch } from "../policy/epoch.js";
import { type Party, readParty } from "../request/library.js";
import { createEpochCache, StoredHistory } from "../sources/history/stored.js";
import {
  compileDefinition,
  copyDefinition,
  type EpochDefinition,
  type RetrievalLimits,
  retrieve,
} from "./definition.js";

/** Gives the epoch that was active at a time, with that time's providers; undefined if that is not known. */
export type HistorySource = (
  asOf: Date,
  context: { readonly signal: AbortSignal },
) => Promise<(EpochDefinition & { readonly id: string }) | undefined>;

export interface History {
  epochAt(at: Date): Promise<Epoch>;
}

export function openHistory(source: HistorySource | string, ttlMs: number, limits: RetrievalLimits): History {
  if (typeof source === "string") return new StoredHistory(source, { ttlMs });
  // Only the program knows which epoch was active when, so the cache goes by content.
  const compiled = createEpochCache(ttlMs);
  const load = async (at: Date, signal: AbortSignal): Promise<Epoch> => {
    const definition = await source(new Date(at), { signal });
    const { activeTime = at, expiryTime } = definition ?? {};
    if (definition === undefined || at < activeTime || (expiryTime !== undefined && at >= expiryTime)) {
      throw new Refusal("not_recorded", `no epoch is known to have been active at ${at.toISOString()}`);
    }
    const key = createHash("sha256").update(JSON.stringify(definition)).digest("hex");
    return loadOnce(compiled, key, async () => (await compileDefinition(copyDefinition(definition), limits)).epoch);
  };
  return { epochAt: (at) => retrieve("loading the past epoch", (signal) => load(at, signal), limits) };
}

/** In milliseconds since 1970. Throws a Refusal. */
export function pastTime(asOf: Date, now: number): number {
  const then = asOf instanceof Date ? asOf.getTime() : Number.NaN;
  if (then > 0 && then < now) return then;
  throw new Refusal("invalid_as_of", "asOf must be a Date in the past");
}

/** To ask about the past, the caller needs a `historic` allow in today's epoch. Rejects with a Refusal. */
export async function requireHistoricAllow(
  { caller, process }: { readonly caller: Party; readonly process: string | undefined },
  today: Pick<Examining, "epoch" | "authenticator" | "now">,
): Promise<void> {
  const answer = await examine({ kind: "historic", process }, { ...today, chain: [readParty(caller)] });
  if (answer.decision.decision === "deny")
    throw answer.question ? new Refusal("historic_denied", summaryOf(answer)) : refusalOf(answer.decision);
}
