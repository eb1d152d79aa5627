import type { JWK } from "jose";
import type { IssuerKey } from "../../trust/jwks/keys.js";
import { queued } from "../keys/signature-queue.js";
import { isWeakKey } from "./issuer.js";
import type { ParsedJwt } from "./parse.js";

/** `jose` imports each JWK object once. Null marks a key that verifies nothing. */
const bareJwks = new WeakMap<IssuerKey, JWK | null>();

let jose: Promise<typeof import("jose/jws/compact/verify")> | undefined;

/** A policy without issuers never pays for loading it. */
export function loadJose(): Promise<typeof import("jose/jws/compact/verify")> {
  jose ??= import("jose/jws/compact/verify");
  return jose;
}

/** The first of the keys that signed the token. */
export async function findSigner(jwt: ParsedJwt, keys: readonly IssuerKey[]): Promise<IssuerKey | undefined> {
  const { compactVerify } = await loadJose();
  for (const key of keys) {
    const jwk = key.algorithms.includes(jwt.algorithm) && bareJwkOf(key);
    if (!jwk) continue;
    // Whatever makes it fail, this key did not sign it.
    const check = (): Promise<boolean> =>
      compactVerify(jwt.text, jwk, { algorithms: [jwt.algorithm] }).then(
        () => true,
        () => false,
      );
    if (await queued("jwt", check)) return key;
  }
  return undefined;
}

function bareJwkOf(key: IssuerKey): JWK | null {
  if (!bareJwks.has(key)) bareJwks.set(key, isWeakKey(key) ? null : key.publicKey.export({ format: "jwk" }));
  return bareJwks.get(key) ?? null;
}
