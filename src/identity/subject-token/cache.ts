import { shareLoad } from "../../base/async.js";
import { heapShare } from "../../base/bounds.js";
import { invalidArgument } from "../../base/errors.js";
import type { Identity } from "../identity.js";
import type { PublicKey } from "../keys/keys.js";
import { TokenTable } from "../token-table.js";
import {
  checkClaims,
  checkSignature,
  type ParsedSubjectToken,
  parseSubjectToken,
  type TokenClaims,
  type TokenTrust,
} from "./token.js";

interface SubjectTokenCacheOptions {
  /** Default: 10,000. */
  readonly maxEntries?: number;
  /** An estimate of the memory held. Default: 16 MiB, or less in a small heap. */
  readonly maxBytes?: number;
  /** Rejects unless the key signed the token. Default: a check on the calling thread. */
  readonly check?: (token: ParsedSubjectToken, key: PublicKey) => Promise<void>;
}

interface Entry {
  readonly claims: TokenClaims;
  signedBy: PublicKey;
}

/** The objects, string headers and map slot of one entry. */
const ENTRY_OVERHEAD_BYTES = 400;

/**
 * Answers exactly as `verifySubjectToken` does. All that it remembers is which key signed a token: every other check
 * runs on every call, so one cache can serve any number of epochs.
 */
export class SubjectTokenCache {
  readonly #entries: TokenTable<Entry>;
  readonly #check: SubjectTokenCacheOptions["check"];
  /** Checks under way, so that a burst of requests with one new token costs one. */
  readonly #checking = new WeakMap<PublicKey, Map<string, Promise<void>>>();

  constructor({
    maxEntries = 10_000,
    maxBytes = heapShare({ most: 16 * 1024 * 1024, share: 1 / 16 }),
    check,
  }: SubjectTokenCacheOptions = {}) {
    for (const [name, limit] of Object.entries({ maxEntries, maxBytes })) {
      if (!Number.isSafeInteger(limit) || limit < 1) {
        throw invalidArgument(`${name} must be a positive integer, not ${limit}`);
      }
    }
    this.#check = check;
    this.#entries = new TokenTable({ maxEntries, maxBytes });
  }

  /** How many tokens are remembered. */
  get size(): number {
    return this.#entries.size;
  }

  /**
   * @param now milliseconds since 1970
   * @throws TokenError
   */
  verify(token: string, trust: TokenTrust, now: number): Identity | Promise<Identity> {
    const entry = this.#entries.get(token);
    if (entry) {
      const { subject, key } = checkClaims(entry.claims, trust, now);
      if (key.equals(entry.signedBy)) {
        // Lets go of an old epoch's key object, and makes the next comparison one of references.
        entry.signedBy = key;
        return subject;
      }
    }

    const parsed = parseSubjectToken(token);
    const { subject, key } = checkClaims(parsed, trust, now);
    const remember = (): void => {
      const { algorithm, identity, provider, expiresAt } = parsed;
      const bytes = ENTRY_OVERHEAD_BYTES + token.length + 2 * (identity.length + provider.length);
      this.#entries.set(token, { claims: { algorithm, identity, provider, expiresAt }, signedBy: key }, { bytes });
    };
    const check = this.#check;
    if (check === undefined) {
      checkSignature(parsed, key);
      remember();
      return subject;
    }
    const checking = this.#checking.get(key) ?? new Map<string, Promise<void>>();
    this.#checking.set(key, checking);
    return shareLoad(checking, token, () => check(parsed, key).then(remember)).then(() => subject);
  }
}
