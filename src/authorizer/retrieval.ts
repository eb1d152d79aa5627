import { abortable } from "../base/async.js";
import { messageOf } from "../base/errors.js";
import { Refusal } from "../decision/decision.js";

export interface RetrievalLimits {
  readonly timeoutMs: number;
  /** Aborts when the authorizer closes. */
  readonly closed: AbortSignal;
}

/** Runs the caller's own code under a time limit. Whatever goes wrong becomes a Refusal. */
export async function retrieve<Result>(
  what: string,
  load: (signal: AbortSignal) => Result | Promise<Result>,
  { timeoutMs, closed }: RetrievalLimits,
): Promise<Result> {
  const stop = new AbortController();
  const timer = setTimeout(
    () => stop.abort(new Refusal("retrieval_timeout", `${what} took over ${timeoutMs} ms`)),
    timeoutMs,
  );
  try {
    return await abortable(() => abortable(async () => load(stop.signal), stop.signal), closed);
  } catch (cause) {
    stop.abort(cause);
    throw cause instanceof Refusal
      ? cause
      : new Refusal("retrieval_failed", `${what} failed: ${messageOf(cause)}`, { cause });
  } finally {
    clearTimeout(timer);
  }
}
