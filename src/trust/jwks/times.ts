import { LONGEST_TIMER_MS } from "../../base/bounds.js";
import { TrustError } from "../error.js";

export interface JwksTimes {
  /** How old keys get before they are fetched again. Default: 5 minutes. */
  readonly refreshMs: number;
  /** How long after that they still serve while every fetch fails. Default: 1 hour. */
  readonly maxStaleMs: number;
  /** The least time between two fetches that unknown keys cause. Default: 10 seconds. */
  readonly cooldownMs: number;
  /** The pause after a failed fetch. Default: 1 second. */
  readonly retryMs: number;
  /** How long a caller waits for keys. The fetch goes on without it. Default: 2 seconds. */
  readonly waitMs: number;
  /** For each HTTP request. Default: 5 seconds. */
  readonly timeoutMs: number;
}

/** @throws TrustError `invalid_argument` */
export function withDefaultTimes(options: Partial<JwksTimes>): JwksTimes {
  const read = (name: keyof JwksTimes, fallback: number, least = 1): number => {
    const value = options[name] ?? fallback;
    if (Number.isInteger(value) && value >= least && value <= LONGEST_TIMER_MS) return value;
    throw new TrustError("invalid_argument", `${name} must be a whole number from ${least} to ${LONGEST_TIMER_MS}`);
  };
  return {
    refreshMs: read("refreshMs", 300_000),
    maxStaleMs: read("maxStaleMs", 3_600_000, 0),
    cooldownMs: read("cooldownMs", 10_000, 0),
    retryMs: read("retryMs", 1000),
    waitMs: read("waitMs", 2000),
    timeoutMs: read("timeoutMs", 5000),
  };
}
