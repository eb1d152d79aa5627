import { abortable } from "../base/async.js";
import { messageOf } from "../base/errors.js";
import type { Properties } from "../base/json.js";
import { type Decision, denial, denialFor } from "../decision/decision.js";
import { readRequest } from "../request/library.js";
import { isAbsent, members } from "./body.js";
import { HookError } from "./hook-error.js";
import type { AuthzenAnswer, AuthzenEvaluation, AuthzenHooks } from "./options.js";
import type { Asked, Exchange } from "./service.js";

interface Outcome {
  readonly decision: Decision;
  readonly asked?: Asked;
  readonly answer: AuthzenAnswer;
}

/** Decides and records. It rejects only when the client has gone. */
export async function evaluate(request: AuthzenEvaluation, exchange: Exchange): Promise<AuthzenAnswer> {
  const startedAt = performance.now();
  const hook = exchange.hooks?.evaluation;
  const { decision, answer, asked } = await (hook ? decideThrough(hook, request, exchange) : decide(request, exchange));
  return record(decision, exchange, { startedAt, asked }) ? answer : outcomeOf(denial("internal")).answer;
}

/** False if the decision could not be recorded, and so must not be sent. */
export function record(
  decision: Decision,
  { observer, call }: Pick<Exchange, "observer" | "call">,
  { startedAt = performance.now(), asked }: { readonly startedAt?: number; readonly asked?: Asked } = {},
): boolean {
  try {
    observer.decided(decision, { call, startedAt, request: asked?.request, question: asked?.question });
    return true;
  } catch (cause) {
    observer.failed(new Error(`a decision could not be recorded: ${messageOf(cause)}`, { cause }));
    if (decision.reason !== "internal") record(overruled(decision, "internal", messageOf(cause)), { observer, call });
    return false;
  }
}

export function outcomeOf(decision: Decision, asked?: Asked): Outcome {
  const { id, reason, rule } = decision;
  const message = decision.decision === "deny" && rule !== undefined ? decision.message : undefined;
  const context = {
    id,
    reason_admin: rule === undefined ? { reason } : { reason, rule },
    ...(message === undefined ? {} : { reason_user: { message } }),
  };
  return { decision, asked, answer: { decision: decision.decision === "allow", context } };
}

async function decide(given: AuthzenEvaluation, { authorizer, epoch, at, process }: Exchange): Promise<Outcome> {
  try {
    // Without a subject the library would decide for an anonymous caller.
    members(given.subject, "subject");
    const { request, chain } = readRequest({ process, ...given });
    const { decision, question } = await authorizer.examine(request, { epoch, chain, at });
    return outcomeOf(decision, { request, question });
  } catch (error) {
    return outcomeOf(denialFor(error, { epoch: epoch.id }));
  }
}

async function decideThrough(
  hook: NonNullable<AuthzenHooks["evaluation"]>,
  request: AuthzenEvaluation,
  exchange: Exchange,
): Promise<Outcome> {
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
    const decision = stands ? decided : overruled(decided, "denied_by_hook", "the evaluation hook denied it");
    const { id, reason_admin } = outcomeOf(decision).answer.context ?? {};
    const context = stands ? { id, ...added } : { ...added, id, reason_admin };
    return { decision, answer: { decision: given.decision, context } };
  } catch (cause) {
    call.signal.throwIfAborted();
    const error = new HookError("evaluation", cause);
    observer.failed(error);
    return outcomeOf(overruled(decided, "internal", error.message));
  }
}

function overruled(decision: Decision, reason: "denied_by_hook" | "internal", detail: string): Decision {
  const { epoch, subject, request, dryRunMatches } = decision;
  return denial(reason, { epoch, subject, request, dryRunMatches, detail });
}
