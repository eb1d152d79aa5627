import { messageOf } from "../base/errors.js";
import { type Decision, type Denied, denial } from "../decision/decision.js";
import type { DecisionContext } from "../telemetry/decision-log.js";

/** What every protocol knows about a decision besides the decision itself. */
export type DecisionFacts = Pick<DecisionContext, "startedAt" | "request" | "question">;

/** Where decisions go: the sidecar's log and metrics, or a program's listeners. */
export interface Recorder<Context extends DecisionFacts> {
  recordDecision(decision: Decision, context: Context): void;
  /** Told when `recordDecision` has thrown. */
  failed?(error: Error): void;
}

/** A decision that cannot be recorded must not be sent: this then gives the denial to send in its place. */
export function record<Context extends DecisionFacts>(
  decision: Decision,
  recorder: Recorder<Context>,
  context: Context,
): Denied | undefined {
  try {
    recorder.recordDecision(decision, context);
    return undefined;
  } catch (cause) {
    recorder.failed?.(new Error(`a decision could not be recorded: ${messageOf(cause)}`, { cause }));
    const fault = overrule(decision, "internal", messageOf(cause));
    // Without the question, as no rule made this denial.
    if (decision.reason !== "internal") record(fault, recorder, { ...context, question: undefined });
    return fault;
  }
}

/** A denial that takes a decision's place, and still says who asked for what. */
export function overrule(decision: Decision, reason: "denied_by_hook" | "internal", detail: string): Denied {
  const { epoch, subject, request, dryRunMatches } = decision;
  return denial(reason, { epoch, subject, request, dryRunMatches, detail });
}
