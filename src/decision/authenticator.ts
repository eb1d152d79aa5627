import { TokenError } from "../identity/credential.js";
import type { Claimed } from "../identity/identity.js";
import type { KeyErrorEvent, KeyStatus } from "../identity/jwt/keyring.js";
import { JwtVerifier } from "../identity/jwt/verifier.js";
import { prepareSignatureChecks } from "../identity/keys/signature-queue.js";
import { SubjectTokenCache } from "../identity/subject-token/cache.js";
import { checkSignatureOffThread } from "../identity/subject-token/token.js";
import type { PolicyData } from "../policy/data/policy-data.js";
import { type Chain, checkChain, checkLength } from "./chain.js";

interface Identifying {
  readonly data: PolicyData;
  readonly now: number;
  /** Only subject tokens count: a policy's tests fetch nothing, and an issuer's keys of a past time are not known. */
  readonly isOffline?: boolean | undefined;
}

export type KeyErrorListener = (event: KeyErrorEvent) => void;

/** Establishes who is behind a request. Its caches and keys outlive epochs. */
export class Authenticator {
  readonly #jwts: JwtVerifier;
  readonly #subjectTokens = new SubjectTokenCache({ check: checkSignatureOffThread });

  constructor(onKeyError?: KeyErrorListener) {
    this.#jwts = new JwtVerifier({ onKeyError });
  }

  /** Gets ready for the signers of these policies, in the background. */
  prepare(policies: readonly PolicyData[]): void {
    this.#jwts.prepare(policies.flatMap(({ issuers }) => [...issuers.values()]));
    prepareSignatureChecks(policies.flatMap(({ providers }) => [...providers.values()].map(({ key }) => key)));
  }

  keyStatus(): KeyStatus[] {
    return this.#jwts.keyStatus();
  }

  /** Stops all timers and fetches. */
  close(): void {
    this.prepare([]);
  }

  /** Answers or throws at once, unless a token is new. */
  verify(parties: readonly Claimed[], context: Identifying): Chain | Promise<Chain> {
    // Before any signature is checked, so that a long chain costs nothing.
    checkLength(parties.length - 1);
    return this.#extend([], parties, context);
  }

  #extend(start: Chain, parties: readonly Claimed[], context: Identifying): Chain | Promise<Chain> {
    let chain = start;
    for (const [at, party] of parties.entries()) {
      if (!("token" in party)) {
        chain = [...chain, party];
        continue;
      }
      const signed = this.#verifyToken(party.token, context);
      if (signed instanceof Promise) return this.#extendLater({ chain, signed }, parties.slice(at + 1), context);
      chain = withSigned(chain, signed, context.data);
    }
    checkChain(chain);
    return chain;
  }

  async #extendLater(
    { chain, signed }: { chain: Chain; signed: Promise<Chain> },
    parties: readonly Claimed[],
    context: Identifying,
  ): Promise<Chain> {
    return this.#extend(withSigned(chain, await signed, context.data), parties, context);
  }

  #verifyToken(token: string, { data, now, isOffline }: Identifying): Chain | Promise<Chain> {
    if (!isJwt(token)) {
      const trust = { providers: data.providers, algorithms: data.settings.algorithms };
      const subject = this.#subjectTokens.verify(token, trust, now);
      return subject instanceof Promise ? subject.then((identity) => [identity]) : [subject];
    }
    if (isOffline)
      throw new TokenError("token_unknown_provider", "a JWT cannot be verified in a test, or as of a past time");
    return this.#jwts.recall(token, data.issuers, now) ?? this.#jwts.verify(token, data.issuers, now);
  }
}

/** The chain, and after it those whom one token names. */
function withSigned(chain: Chain, signed: Chain, { signerNames }: PolicyData): Chain {
  for (const identity of signed) {
    if (signerNames.isForeign(identity))
      throw new TokenError("token_malformed", "the token names a subject under another signer's prefix");
  }
  return chain.length === 0 ? signed : [...chain, ...signed];
}

/** A JWT has three parts, a subject token five. */
export function isJwt(token: string): boolean {
  const second = token.indexOf(".", token.indexOf(".") + 1);
  return second >= 0 && !token.includes(".", second + 1);
}
