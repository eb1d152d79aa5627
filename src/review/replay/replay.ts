import type { Question } from "../../decision/decide.js";
import { DENIAL_STATUS, type Denied, denial, denialFor } from "../../decision/decision.js";
import type { Epoch } from "../../policy/epoch.js";
import type { Schedule } from "../../policy/schedule.js";
import { NotLoggedError } from "./gaps.js";
import { type Judgement, judge } from "./judge.js";
import type { LogLine } from "./line.js";
import { rebuild } from "./rebuild.js";

interface Replayed {
  readonly judgement: Judgement;
  /** What the rules were asked, with its gaps marked. */
  readonly question?: Question;
  /** Present if the policy would refuse the request before any rule saw it. */
  readonly refused?: Denied;
}

interface Replaying {
  readonly schedule: Schedule;
  /** The epoch that wrote the line. Without one, the deciding epoch is taken to have established its identities. */
  readonly writer?: Epoch | undefined;
  /** Instead of the line's own time. */
  readonly at?: Date | undefined;
}

/** Decides a logged request again, or says what that would take. */
export function replayLine(line: LogLine, { schedule, writer, at }: Replaying): Replayed {
  const { replay } = line;
  if (replay === undefined) return lacking(whyNoFacts(line));
  const now = at?.getTime() ?? Date.parse(replay.at);
  const epoch = schedule.at(now);
  if (typeof epoch === "string") return refusing(denial(epoch));
  try {
    const question = rebuild({ ...line, replay }, { epoch, writer: (writer ?? epoch).data, now });
    return { judgement: judge(question), question };
  } catch (error) {
    if (error instanceof NotLoggedError) return lacking(error.message, error.signer);
    const refused = denialFor(error, { epoch: epoch.id });
    if (refused.reason === "internal") throw error;
    return refusing(refused);
  }
}

/** One of a fixed few, whatever the line says. */
function whyNoFacts({ reason }: LogLine): string {
  const byRules = ["denied_by_rule", "no_matching_rule", "unauthenticated"];
  const isRefusal = Object.hasOwn(DENIAL_STATUS, reason) && !byRules.includes(reason);
  return isRefusal ? `the request, which was refused as ${reason}` : "the replay field";
}

function lacking(what: string, signer?: string): Replayed {
  return { judgement: { decision: "unknown", lacks: [what], rules: [], signer } };
}

function refusing(refused: Denied): Replayed {
  return { judgement: { decision: "deny", refusal: refused.reason }, refused };
}
