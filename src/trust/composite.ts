import { messageOf } from "../base/errors.js";
import { checkRequest, TrustError } from "./error.js";
import type { TrustCallOptions, TrustDecision, TrustEvaluator, TrustKeyType, TrustRequest } from "./evaluator.js";

const STRATEGIES = ["firstSuccess", "allMustSucceed", "fallback"] as const;

export type CompositeStrategy = (typeof STRATEGIES)[number];

export interface CompositeEvaluatorOptions {
  readonly strategy: CompositeStrategy;
  readonly evaluators: readonly TrustEvaluator[];
}

/** Asks its members in order, leaving out those that do not support the key's type. */
export class CompositeEvaluator implements TrustEvaluator {
  readonly #strategy: CompositeStrategy;
  readonly #evaluators: TrustEvaluator[];

  constructor({ strategy, evaluators }: CompositeEvaluatorOptions) {
    if (!STRATEGIES.includes(strategy))
      throw new TrustError("invalid_argument", `strategy must be one of ${STRATEGIES.join(", ")}`);
    this.#strategy = strategy;
    this.#evaluators = [...evaluators];
  }

  addEvaluator(evaluator: TrustEvaluator): void {
    this.#evaluators.push(evaluator);
  }

  supportsKeyType(keyType: TrustKeyType): boolean {
    return this.#evaluators.some((evaluator) => evaluator.supportsKeyType(keyType));
  }

  async evaluate(request: TrustRequest, options: TrustCallOptions = {}): Promise<TrustDecision> {
    checkRequest(request);
    const members = this.#evaluators.filter((evaluator) => evaluator.supportsKeyType(request.keyType));
    if (members.length === 0) throw new TrustError("unsupported_key_type", "no evaluator supports this key type");
    const decisions: TrustDecision[] = [];
    const errors: unknown[] = [];
    for (const member of members) {
      options.signal?.throwIfAborted();
      try {
        const decision = await member.evaluate(request, options);
        if (this.#isFinal(decision)) return decision;
        decisions.push(decision);
      } catch (error) {
        options.signal?.throwIfAborted();
        if (this.#strategy === "allMustSucceed") throw error;
        errors.push(error);
      }
    }
    if (this.#strategy === "allMustSucceed") return unanimous(decisions);
    const denials = decisions.map(({ reason }) => reason ?? "denied");
    const reason = `no evaluator trusts the key: ${[...denials, ...errors.map(messageOf)].join("; ")}`;
    if (errors.length === 0) return { trusted: false, reason };
    // A member that failed might have said yes, so this is no denial. The code tells an outage from a bad key.
    const cause = errors.at(-1);
    throw new TrustError(cause instanceof TrustError ? cause.code : "no_decision", reason, { cause });
  }

  #isFinal({ trusted }: TrustDecision): boolean {
    if (this.#strategy === "fallback") return true;
    return this.#strategy === "firstSuccess" ? trusted === true : trusted !== true;
  }
}

function unanimous(decisions: readonly TrustDecision[]): TrustDecision {
  const trustFramework = decisions.flatMap((decision) => decision.trustFramework || []).join("+");
  return { trusted: true, reason: "every evaluator trusts the key", ...(trustFramework && { trustFramework }) };
}
