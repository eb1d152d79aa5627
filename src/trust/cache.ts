import { createHash, X509Certificate } from "node:crypto";
import { LRUCache } from "lru-cache";
import { checkChainLength, parseX5c, remainingLifeMs } from "./certificates.js";
import { checkRequest, checkWholeNumber, isKeyType, TrustError } from "./error.js";
import type { TrustDecision, TrustRequest } from "./evaluator.js";
import { publicJwkOf } from "./keys.js";

const DEFAULT_TTL_MS = 5 * 60_000;
const MAX_TTL_MS = 60 * 60_000;
const DEFAULT_MAX_ENTRIES = 10_000;

export interface TrustCacheOptions {
  /** The default is 5 minutes. More than an hour counts as an hour. */
  readonly ttlMs?: number | undefined;
  /** The default is 10,000. The least recently used entry makes room. */
  readonly maxEntries?: number | undefined;
}

interface Entry {
  readonly subjectId: string;
  readonly decision: TrustDecision;
  /** By `performance.now()`, so that setting the clock back lengthens no life. */
  readonly expiresAt: number;
}

/** Remembers trusted decisions. A hit never renews an entry. */
export class TrustCache {
  readonly #ttlMs: number;
  readonly #entries: LRUCache<string, Entry>;
  #generation = 0;

  constructor({ ttlMs = DEFAULT_TTL_MS, maxEntries = DEFAULT_MAX_ENTRIES }: TrustCacheOptions = {}) {
    this.#ttlMs = cappedTtl(ttlMs);
    // `max` would allocate every slot at once.
    this.#entries = new LRUCache({ maxSize: checkWholeNumber("maxEntries", maxEntries), sizeCalculation: () => 1 });
  }

  get size(): number {
    this.#remove(hasExpired);
    return this.#entries.size;
  }

  /** @internal Counts invalidations, so that an answer asked for before one is not stored after it. */
  get generation(): number {
    return this.#generation;
  }

  get(request: TrustRequest): TrustDecision | undefined {
    if (request.options?.bypassCache) return undefined;
    const entry = this.#entries.get(cacheKeyOf(request));
    return entry && !hasExpired(entry) ? entry.decision : undefined;
  }

  /** A denial is not stored, and removes what was stored for the same request. */
  set(request: TrustRequest, decision: TrustDecision, { ttlMs = this.#ttlMs }: { ttlMs?: number } = {}): void {
    if (request.options?.bypassCache) return;
    const key = cacheKeyOf(request);
    const lifeMs = decision.trusted === true ? Math.min(cappedTtl(ttlMs), keyLifeMs(request)) : 0;
    const entry = { subjectId: request.subjectId, decision: Object.freeze({ ...decision }) };
    if (lifeMs > 0) this.#entries.set(key, { ...entry, expiresAt: performance.now() + lifeMs });
    else this.#entries.delete(key);
  }

  invalidate(request: TrustRequest): void {
    this.#generation++;
    this.#entries.delete(cacheKeyOf(request));
  }

  invalidateSubject(subjectId: string): void {
    this.#generation++;
    this.#remove((entry) => entry.subjectId === subjectId);
  }

  clear(): void {
    this.#generation++;
    this.#entries.clear();
  }

  #remove(isDoomed: (entry: Entry) => boolean): void {
    for (const [key, entry] of [...this.#entries]) if (isDoomed(entry)) this.#entries.delete(key);
  }
}

/** Covers all that an evaluator may read: the role as well as the action, and the whole chain, not just its leaf. */
export function cacheKeyOf(request: TrustRequest): string {
  checkRequest(request);
  const { subjectId, keyType, role, action, credentialType, docType, options } = request;
  const extras = [Boolean(options?.includeTrustChain), Boolean(options?.includeCertificates)];
  const parts = [subjectId, keyType, role, action, credentialType, docType, extras, keyMaterialOf(request)];
  return createHash("sha256").update(JSON.stringify(parts)).digest("base64url");
}

function keyMaterialOf(request: TrustRequest): unknown {
  if (!isKeyType(request.keyType)) throw new TrustError("unsupported_key_type", "keyType must be jwk or x5c");
  if (request.keyType === "jwk") return publicJwkOf(request.key);
  checkChainLength(request.key);
  return request.key.map((entry) => (entry instanceof X509Certificate ? entry.raw.toString("base64") : entry));
}

function keyLifeMs(request: TrustRequest): number {
  return request.keyType === "x5c" ? remainingLifeMs(parseX5c(request.key)) : Number.POSITIVE_INFINITY;
}

function cappedTtl(ttlMs: number): number {
  return checkWholeNumber("ttlMs", Math.min(ttlMs, MAX_TTL_MS), MAX_TTL_MS);
}

function hasExpired({ expiresAt }: Entry): boolean {
  return performance.now() >= expiresAt;
}
