import { abortable } from "../base/async.js";
import type { Properties } from "../base/json.js";
import { type Decision, denial, denialFor } from "../decision/decision.js";
import { readRequest } from "../request/library.js";
import { userMessageOf } from "../serving/answer.js";
import { type DecisionFacts, overrule, record } from "../serving/record.js";
import type { AuthzenAnswer, AuthzenEvaluation, AuthzenHooks } from "./options.js";
import { isAbsent, members } from "./request.js";
import { type Exchange, HookError } from "./service.js";

/** Without the request and question if the rules were not asked, or if a hook had the last word. */
interface DecidedEvaluation extends Pick<DecisionFacts, "request" | "question"> {
  readonly decision: Decision;
  readonly answer: AuthzenAnswer;
}

/** Decides and records. It rejects only when the client has gone. */
export async function evaluate(given: AuthzenEvaluation, exchange: Exchange): Promise<AuthzenAnswer> {
  const startedAt = performance.now();
  const hook = exchange.hooks?.evaluation;
  const outcome = await (hook ? decideThrough(hook, given, exchange) : decide(given, exchange));
  const { decision, answer, request, question } = outcome;
  const fault = record(decision, exchange.observer, { call: exchange.call, startedAt, request, question });
  return fault ? encodeDecision(fault) : answer;
}

export function encodeDecision(decision: Decision): AuthzenAnswer {
  const { id, reason, rule } = decision;
  const message = userMessageOf(decision);
  const context = {
    id,
    reason_admin: rule === undefined ? { reason } : { reason, rule },
    ...(message === undefined ? {} : { reason_user: { message } }),
  };
  return { decision: decision.decision === "allow", context };
}

function decidedAs(decision: Decision): DecidedEvaluation {
  return { decision, answer: encodeDecision(decision) };
}

async function decide(
  given: AuthzenEvaluation,
  { authorizer, epoch, at, process }: Exchange,
): Promise<DecidedEvaluation> {
  try {
    // Without a subject the library would decide for an anonymous caller.
    members(given.subject, "subject");
    const { request, chain } = readRequest({ process, ...given });
    const { decision, question } = await authorizer.examine(request, { epoch, chain, at });
    return { decision, answer: encodeDecision(decision), request, question };
  } catch (error) {
    return decidedAs(denialFor(error, { epoch: epoch.id }));
  }
}

async function decideThrough(
  hook: NonNullable<AuthzenHooks["evaluation"]>,
  request: AuthzenEvaluation,
  exchange: Exchange,
): Promise<DecidedEvaluation> {
  const { call, epoch, observer } = exchange;
  const { subject, action, resource } = request;
  const summary = { action: action.name, resourceType: resource.type, resourceId: resource.id };
  // Widened, as the compiler does not see `next` assign an allow.
  let decided = denial("internal", { epoch: epoch.id, subject: subject.id, request: summary }) as Decision;
  let isAsked = false;
  const next = async (changed: AuthzenEvaluation): Promise<AuthzenAnswer> => {
    const outcome = await decide(changed, exchange);
    decided = outcome.decision;
    isAsked = true;
    return outcome.answer;
  };
  try {
    const given = await abortable(async () => hook(request, next, call), call.signal);
    if (typeof given?.decision !== "boolean") throw new Error("it must give {decision: true or false}");
    const isAllowed = decided.decision === "allow";
    if (given.decision && !isAllowed) throw new Error("it cannot allow what the policy did not");
    // Through JSON now, so that an answer that cannot be sent is never recorded.
    const added: Properties = isAbsent(given.context)
      ? {}
      : JSON.parse(JSON.stringify(members(given.context, "its context")));
    const stands = isAsked && given.decision === isAllowed;
    const decision = stands ? decided : overrule(decided, "denied_by_hook", "the evaluation hook denied it");
    const { id, reason_admin } = encodeDecision(decision).context ?? {};
    const context = stands ? { id, ...added } : { ...added, id, reason_admin };
    return { decision, answer: { decision: given.decision, context } };
  } catch (cause) {
    call.signal.throwIfAborted();
    const error = new HookError("evaluation", cause);
    observer.failed(error);
    return decidedAs(overrule(decided, "internal", error.message));
  }
}
