import { createPublicKey, type JsonWebKey, KeyObject } from "node:crypto";
import { isJsonObject } from "../base/json.js";
import { TrustError } from "./error.js";
import type { JwkLike, TrustCallOptions } from "./evaluator.js";

export interface ResolvedDidKey {
  readonly key: KeyObject;
  readonly jwk: JsonWebKey;
}

export interface KeyResolver {
  /** `didUrl` names one verification method, as in `did:web:id.example#key-1`. */
  resolveKey(didUrl: string, options?: TrustCallOptions): Promise<ResolvedDidKey>;
}

export type AnyKey = JwkLike | Readonly<Record<string, unknown>> | KeyObject;

// Only what is known to be public is kept, so a private member of any name stays behind.
const LABELS = ["kid", "alg", "use", "key_ops", "x5c", "x5t", "x5t#S256"];
const MATERIAL = ["kty", "crv", "x", "y", "n", "e", "pub"];

/** The public half of an asymmetric key. */
export function publicKeyOf(key: AnyKey): KeyObject {
  try {
    if (key instanceof KeyObject) return key.type === "public" ? key : createPublicKey(key);
    return createPublicKey({ key: pick(key, [...MATERIAL, "alg"]), format: "jwk" });
  } catch {
    // Node's message may quote a member's value.
    throw new TrustError("invalid_key", "expected an RSA, EC or OKP key, as a well-formed JWK or a KeyObject");
  }
}

/** The public half of an asymmetric key as a JWK, with labels such as `kid` kept. */
export function publicJwkOf(key: AnyKey): JsonWebKey {
  const publicKey = publicKeyOf(key);
  try {
    return { ...publicKey.export({ format: "jwk" }), ...(key instanceof KeyObject ? {} : pick(key, LABELS)) };
  } catch {
    throw new TrustError("invalid_key", `this ${publicKey.asymmetricKeyType} key has no JWK form`);
  }
}

function pick(jwk: unknown, names: readonly string[]): JsonWebKey {
  if (!isJsonObject(jwk)) return {};
  return Object.fromEntries(names.filter((name) => jwk[name] !== undefined).map((name) => [name, jwk[name]]));
}
