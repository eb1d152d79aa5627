import { cacheKeyOf, TrustCache, type TrustCacheOptions } from "./cache.js";
import { checkRequest } from "./error.js";
import type { TrustCallOptions, TrustDecision, TrustEvaluator, TrustKeyType, TrustRequest } from "./evaluator.js";

interface SharedCall {
  readonly answer: Promise<TrustDecision>;
  readonly controller: AbortController;
  waiters: number;
}

/** Remembers what another evaluator trusted. Identical requests that miss at the same time share one call. */
export class CachingEvaluator implements TrustEvaluator {
  readonly cache: TrustCache;
  readonly #inner: TrustEvaluator;
  readonly #calls = new Map<string, SharedCall>();

  constructor(inner: TrustEvaluator, options: TrustCacheOptions = {}) {
    this.#inner = inner;
    this.cache = new TrustCache(options);
  }

  supportsKeyType(keyType: TrustKeyType): boolean {
    return this.#inner.supportsKeyType(keyType);
  }

  async evaluate(request: TrustRequest, { signal }: TrustCallOptions = {}): Promise<TrustDecision> {
    signal?.throwIfAborted();
    checkRequest(request);
    if (request.options?.bypassCache) return this.#inner.evaluate(request, { signal });
    return this.cache.get(request) ?? this.#share(request, signal);
  }

  async #share(request: TrustRequest, signal: AbortSignal | undefined): Promise<TrustDecision> {
    const key = `${this.cache.generation} ${cacheKeyOf(request)}`;
    const call = this.#calls.get(key) ?? this.#start(request);
    this.#calls.set(key, call);
    call.waiters++;
    try {
      return await untilAborted(call.answer, signal);
    } finally {
      // One caller giving up must not fail the others, so only the last to leave ends the call.
      if (--call.waiters === 0) {
        this.#calls.delete(key);
        call.controller.abort();
      }
    }
  }

  #start(request: TrustRequest): SharedCall {
    const controller = new AbortController();
    const { generation } = this.cache;
    const key = cacheKeyOf(request);
    const answer = this.#inner.evaluate(request, { signal: controller.signal }).then((decision) => {
      // The key differs if the caller reused its request object for another question meanwhile.
      if (generation === this.cache.generation && key === cacheKeyOf(request)) this.cache.set(request, decision);
      return decision;
    });
    return { answer, controller, waiters: 0 };
  }
}

function untilAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    signal?.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal?.removeEventListener("abort", abort));
  });
}
