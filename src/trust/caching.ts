import { abortable, loadOnce } from "../base/async.js";
import { cacheKeyOf, TrustCache, type TrustCacheOptions } from "./cache.js";
import { checkRequest } from "./error.js";
import type { TrustCallOptions, TrustDecision, TrustEvaluator, TrustKeyType, TrustRequest } from "./evaluator.js";

interface SharedCall extends Promise<TrustDecision> {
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
    const call = loadOnce(this.#calls, key, () => this.#start(request));
    call.waiters++;
    try {
      return await abortable(() => call, signal);
    } finally {
      // One caller giving up must not fail the others, so only the last to leave ends the call.
      if (--call.waiters === 0) {
        if (this.#calls.get(key) === call) this.#calls.delete(key);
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
    return Object.assign(answer, { controller, waiters: 0 });
  }
}
