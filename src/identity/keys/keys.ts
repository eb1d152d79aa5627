import { decodeBase64 } from "../../base/base64.js";
import { SpocpError } from "../../base/errors.js";
import {
  ED25519,
  ML_DSA_87,
  type RawKeyPair,
  SEED_BYTES,
  type SignatureScheme,
  type Signer,
  toJwk,
  type Verifier,
} from "./signature-schemes.js";

export const KEY_ALGORITHMS = ["ed25519", "mldsa87"] as const;
export type KeyAlgorithm = (typeof KEY_ALGORITHMS)[number];

const SCHEMES: Readonly<Record<KeyAlgorithm, SignatureScheme>> = { ed25519: ED25519, mldsa87: ML_DSA_87 };

/** The key that checks one provider's signatures. */
export interface PublicKey {
  readonly algorithm: KeyAlgorithm;
  /** A copy of the raw key. */
  readonly bytes: Uint8Array;
  /** No key generator makes this key (a placeholder, say), and anyone might sign for it. It verifies nothing. */
  readonly weak: boolean;
  equals(other: PublicKey): boolean;
  verify(message: Uint8Array, signature: Uint8Array): boolean;
  /** The text of a provider's `publicKey` in a policy. */
  toBase64(): string;
}

/** A private key. Logging or serialising it shows no secret: only `toJwk` does. */
export interface SigningKey {
  readonly algorithm: KeyAlgorithm;
  readonly publicKey: PublicKey;
  sign(message: Uint8Array): Uint8Array;
  /** The private JWK, which `importSigningKey` reads back. */
  toJwk(): Record<string, string>;
}

class ImportedPublicKey implements PublicKey {
  readonly algorithm: KeyAlgorithm;
  readonly weak: boolean;
  readonly #bytes: Buffer;
  readonly #verify: Verifier;

  constructor(algorithm: KeyAlgorithm, bytes: Uint8Array) {
    const scheme = SCHEMES[algorithm];
    this.algorithm = algorithm;
    this.#bytes = Buffer.from(bytes);
    this.weak = scheme.isWeak(this.#bytes);
    this.#verify = this.weak ? () => false : scheme.implementation().verifier(this.#bytes);
  }

  get bytes(): Uint8Array {
    return new Uint8Array(this.#bytes);
  }

  equals(other: PublicKey): boolean {
    return other === this || (other.algorithm === this.algorithm && this.#bytes.equals(other.bytes));
  }

  verify(message: Uint8Array, signature: Uint8Array): boolean {
    return signature.length === SCHEMES[this.algorithm].signatureBytes && this.#verify(message, signature);
  }

  toBase64(): string {
    return this.#bytes.toString("base64");
  }
}

/**
 * Reads a raw public key, given as bytes or as base64 in either alphabet.
 * @throws SpocpError `unknown_algorithm` or `invalid_key`
 */
export function importPublicKey(algorithm: string, raw: Uint8Array | string): PublicKey {
  const known = requireAlgorithm(algorithm);
  const bytes = typeof raw === "string" ? decodeKeyText(raw) : raw;
  const expected = SCHEMES[known].publicKeyBytes;
  if (bytes.length !== expected) {
    const fitting = KEY_ALGORITHMS.find((name) => SCHEMES[name].publicKeyBytes === bytes.length);
    const advice = fitting
      ? `is its algorithm ${fitting}?`
      : "give the raw key in base64, not hex, DER or a private key";
    throw invalidKey(`an ${known} public key has ${expected} bytes, but this one has ${bytes.length}; ${advice}`);
  }
  return new ImportedPublicKey(known, bytes);
}

/** @throws SpocpError `unknown_algorithm` */
export function generateSigningKey(algorithm: KeyAlgorithm): SigningKey {
  return signingKey(algorithm, SCHEMES[requireAlgorithm(algorithm)].implementation().generate());
}

/**
 * Reads a private JWK: `OKP` for Ed25519, `AKP` for ML-DSA-87.
 * @throws SpocpError `invalid_key`, whose message quotes nothing of the key
 */
export function importSigningKey(jwk: Readonly<Record<string, unknown>>): SigningKey {
  const algorithm = KEY_ALGORITHMS.find((name) =>
    Object.entries(SCHEMES[name].jwk.kind).every(([member, value]) => jwk[member] === value),
  );
  if (!algorithm) throw invalidKey("the key is not an Ed25519 or ML-DSA-87 JWK");
  const { jwk: layout, publicKeyBytes } = SCHEMES[algorithm];
  if (jwk[layout.seedMember] === undefined) throw invalidKey("the key is a public key; signing needs the private one");

  const member = (name: string, length: number): Uint8Array => {
    const text = jwk[name];
    const bytes = typeof text === "string" ? decodeBase64(text) : undefined;
    if (bytes?.length !== length) throw invalidKey(`the key's "${name}" is not ${length} bytes of base64url`);
    return bytes;
  };
  const pair = { seed: member(layout.seedMember, SEED_BYTES), publicKey: member(layout.publicMember, publicKeyBytes) };
  try {
    const key = signingKey(algorithm, pair);
    const probe = Buffer.from("probe");
    if (key.publicKey.verify(probe, key.sign(probe))) return key;
  } catch {
    // Some runtimes notice the mismatch themselves.
  }
  throw invalidKey("the key's private and public halves do not belong together");
}

function signingKey(algorithm: KeyAlgorithm, pair: RawKeyPair): SigningKey {
  const scheme = SCHEMES[algorithm];
  const sign: Signer = scheme.implementation().signer(pair);
  const publicKey = new ImportedPublicKey(algorithm, pair.publicKey);
  return { algorithm, publicKey, sign, toJwk: () => toJwk(scheme.jwk, pair) };
}

export function findKeyAlgorithm(name: string): KeyAlgorithm | undefined {
  return KEY_ALGORITHMS.find((algorithm) => algorithm === name);
}

function requireAlgorithm(name: string): KeyAlgorithm {
  const algorithm = findKeyAlgorithm(name);
  if (algorithm) return algorithm;
  const message = `unknown key algorithm ${JSON.stringify(name)}; use ${KEY_ALGORITHMS.join(" or ")}`;
  throw new SpocpError("unknown_algorithm", message);
}

const FOREIGN_KEY_FORMATS: readonly { name: string; pattern: RegExp }[] = [
  { name: "a PEM block", pattern: /-----BEGIN/ },
  { name: "an OpenSSH key", pattern: /^\s*ssh-\w+ / },
  { name: "a JWK", pattern: /^\s*\{/ },
];

function decodeKeyText(text: string): Uint8Array {
  // A long key is often wrapped over several lines.
  const bytes = decodeBase64(text.replace(/\s+/g, ""));
  if (bytes) return bytes;
  const format = FOREIGN_KEY_FORMATS.find(({ pattern }) => pattern.test(text));
  const problem = format ? `is ${format.name}` : "is not valid base64";
  throw invalidKey(`the public key ${problem}; give the raw key in base64, as \`spocp-authz keygen\` prints it`);
}

function invalidKey(message: string): SpocpError<"invalid_key"> {
  return new SpocpError("invalid_key", message);
}
