import { LRUCache } from "lru-cache";
import { endsBy, shareLoad } from "../../base/async.js";
import { SpocpError } from "../../base/errors.js";
import { TokenError } from "../credential.js";

/** A good answer, and when it lapses on the clock of `performance.now()`. */
export interface CachedAnswer<Value> {
  readonly value: Value;
  readonly until: number;
}

interface LookupOptions {
  /** On the clock of `performance.now()`. */
  readonly deadline: number;
  /** Set for a question that no stranger can have made up. It does not compete with those that one can. */
  readonly isPlausible?: boolean;
  /** Shortens the answer's life. */
  readonly maxAgeMs?: number;
}

const MAX_ANSWERS = 1000;
const MAX_FAILURES_PER_COOLDOWN = 10;

/** Counts questions that are open or that failed lately. */
class FailureBudget {
  readonly open = new Set<Promise<unknown>>();
  failures: { id: string; at: number; error: unknown }[] = [];

  isSpent(cooldownMs: number): boolean {
    this.#forgetOld(cooldownMs);
    return this.open.size + this.failures.length >= MAX_FAILURES_PER_COOLDOWN;
  }

  hasFailed(id: string, cooldownMs: number): boolean {
    this.#forgetOld(cooldownMs);
    return this.failures.some((failure) => failure.id === id);
  }

  #forgetOld(cooldownMs: number): void {
    const now = performance.now();
    this.failures = this.failures.filter(({ at }) => now - at < cooldownMs);
  }
}

export function keysUnavailable(message: string): SpocpError<"keys_unavailable"> {
  return new SpocpError("keys_unavailable", message);
}

/**
 * Questions to a registry whose wording a token chooses. Good answers are kept and never renewed by use, callers
 * share an open question, and only a few questions may fail in each cool-down.
 */
export class RegistryCache<Value> {
  readonly #times: { readonly refreshMs: number; readonly cooldownMs: number };
  /** Lapsed answers stay, so that a flood of made-up questions cannot keep them from being asked again. */
  readonly #answers = new LRUCache<string, CachedAnswer<Value>>({ max: MAX_ANSWERS });
  readonly #open = new Map<string, Promise<CachedAnswer<Value>>>();
  readonly #budgets = {
    renewal: new FailureBudget(),
    repeat: new FailureBudget(),
    plausible: new FailureBudget(),
    other: new FailureBudget(),
  };

  constructor(times: { readonly refreshMs: number; readonly cooldownMs: number }) {
    this.#times = times;
  }

  known(id: string): CachedAnswer<Value> | undefined {
    const answer = this.#answers.get(id);
    return answer && performance.now() < answer.until ? answer : undefined;
  }

  /** Rejects as `ask` does. Once the budget is spent, it rejects as the last failed question did, without asking. */
  async get(id: string, ask: () => Promise<Value>, options: LookupOptions): Promise<CachedAnswer<Value>> {
    const { deadline, isPlausible, maxAgeMs = Number.POSITIVE_INFINITY } = options;
    const budget = this.#budgetFor(id, isPlausible);
    for (;;) {
      const known = this.known(id);
      if (known) return known;
      const open =
        this.#open.get(id) ??
        (budget.isSpent(this.#times.cooldownMs) ? undefined : this.#ask(id, ask, { budget, maxAgeMs }));
      if (!open && budget.open.size === 0) throw budget.failures.at(-1)?.error;
      const isInTime = performance.now() < deadline && (await endsBy(open ?? Promise.race(budget.open), deadline));
      if (!isInTime) throw keysUnavailable("the trust registry did not answer in time");
      if (open) return open;
    }
  }

  #budgetFor(id: string, isPlausible: boolean | undefined): FailureBudget {
    const { renewal, repeat, plausible, other } = this.#budgets;
    if (this.#answers.has(id)) return renewal;
    // The tokens of a withdrawn key keep coming, and must not keep its successor from being asked about.
    if (Object.values(this.#budgets).some((budget) => budget.hasFailed(id, this.#times.cooldownMs))) return repeat;
    return isPlausible ? plausible : other;
  }

  #ask(
    id: string,
    ask: () => Promise<Value>,
    { budget, maxAgeMs }: { budget: FailureBudget; maxAgeMs: number },
  ): Promise<CachedAnswer<Value>> {
    const until = performance.now() + Math.min(this.#times.refreshMs, maxAgeMs);
    const keep = (value: Value): CachedAnswer<Value> => {
      this.#answers.set(id, { value, until });
      return { value, until };
    };
    const count = (error: unknown): never => {
      budget.failures.push({ id, at: performance.now(), error });
      // A withdrawn key must not go on spending the budget of the good ones.
      if (error instanceof TokenError) this.#answers.delete(id);
      throw error;
    };
    const open: Promise<CachedAnswer<Value>> = shareLoad(this.#open, id, () =>
      ask()
        .then(keep, count)
        .finally(() => budget.open.delete(open)),
    );
    budget.open.add(open);
    return open;
  }
}
