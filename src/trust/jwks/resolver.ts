import { LRUCache } from "lru-cache";
import { TrustError } from "../error.js";
import { checkIssuerUrl } from "../fetch.js";
import { type JwksTimes, RemoteKeySet, withDefaultTimes } from "./key-set.js";
import type { IssuerKey } from "./keys.js";

export interface JwksResolverOptions extends Partial<JwksTimes> {
  /** The least recently used issuer is forgotten beyond this many. Default: 100. */
  readonly maxIssuers?: number;
  /** Allows http beyond loopback. */
  readonly allowHttp?: boolean;
  /** Told of each failed fetch, also when known keys hide it from callers. */
  readonly onError?: (event: { issuer: string; message: string }) => void;
}

/** Finds issuers' public keys by their well-known metadata. It fetches from any issuer that it is given. */
export class JwksResolver {
  readonly #options: JwksResolverOptions;
  readonly #times: JwksTimes;
  readonly #sets: LRUCache<string, RemoteKeySet>;

  /** @throws TrustError `invalid_argument` */
  constructor(options: JwksResolverOptions = {}) {
    const { maxIssuers = 100 } = options;
    if (!Number.isSafeInteger(maxIssuers) || maxIssuers < 1) {
      throw new TrustError("invalid_argument", "maxIssuers must be a positive integer");
    }
    this.#options = { ...options };
    this.#times = withDefaultTimes(options);
    this.#sets = new LRUCache({ maxSize: maxIssuers, sizeCalculation: () => 1 });
  }

  /** How many issuers are remembered. */
  get size(): number {
    return this.#sets.size;
  }

  /** @throws TrustError `key_not_found` if the issuer publishes no such key; another code if it cannot be asked */
  async resolveKey(issuer: string, kid: string): Promise<IssuerKey> {
    if (!issuer || !kid) throw new TrustError("invalid_request", "an issuer and a kid are both required");
    const isWanted = (key: IssuerKey): boolean => key.kid === kid;
    const keys = await this.#setOf(issuer).get((all) => all.some(isWanted), performance.now() + this.#times.waitMs);
    const key = keys.find(isWanted);
    if (!key) throw new TrustError("key_not_found", "the issuer publishes no usable key with this kid");
    return key;
  }

  /** Forgets an issuer's keys, so that the next call discovers them again. */
  invalidateIssuer(issuer: string): void {
    this.#sets.delete(issuer);
  }

  /** Forgets every issuer, and aborts their fetches. */
  close(): void {
    for (const set of this.#sets.values()) set.close();
    this.#sets.clear();
  }

  #setOf(issuer: string): RemoteKeySet {
    const known = this.#sets.get(issuer);
    if (known) return known;
    const { allowHttp = false, onError } = this.#options;
    checkIssuerUrl(issuer, { allowHttp });
    const times = this.#times;
    const set = new RemoteKeySet({ issuer, allowHttp, times, onError: (message) => onError?.({ issuer, message }) });
    this.#sets.set(issuer, set);
    return set;
  }
}
