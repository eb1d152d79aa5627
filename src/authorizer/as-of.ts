// What must hold before a question about the past is answered. Each check throws a Refusal.

import { Refusal, refusalOf } from "../decision/decision.js";
import { type Examining, examine } from "../decision/examine.js";
import { summaryOf } from "../decision/explain/explain.js";
import { type Party, readParty } from "../request/library.js";

/** In milliseconds since 1970. */
export function pastTime(asOf: Date, now: number): number {
  const then = asOf instanceof Date ? asOf.getTime() : Number.NaN;
  if (then > 0 && then < now) return then;
  throw new Refusal("invalid_as_of", "asOf must be a Date in the past");
}

/** The caller needs a `historic` allow in today's epoch. */
export async function requireLeave(
  { caller, process }: { readonly caller: Party; readonly process: string | undefined },
  today: Pick<Examining, "epoch" | "authenticator" | "now">,
): Promise<void> {
  const leave = await examine({ kind: "historic", process }, { ...today, chain: [readParty(caller)] });
  if (leave.decision.decision === "deny")
    throw leave.question ? new Refusal("historic_denied", summaryOf(leave)) : refusalOf(leave.decision);
}
