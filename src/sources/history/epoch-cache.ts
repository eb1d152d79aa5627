import { LRUCache } from "lru-cache";
import type { Epoch } from "../../policy/epoch.js";

const MAX_CACHED_EPOCHS = 16;

export type EpochCache = LRUCache<string, Promise<Epoch>>;

/** Keeps compiled past epochs, for `loadOnce`. */
export function createEpochCache(ttlMs: number): EpochCache {
  return new LRUCache({ max: MAX_CACHED_EPOCHS, ttl: ttlMs, ttlAutopurge: true });
}
