import { createPrivateKey, createPublicKey, generateKeyPairSync, randomBytes, sign, verify } from "node:crypto";
import { createRequire } from "node:module";
import { encodeBase64Url } from "../../base/base64.js";

export type Verifier = (message: Uint8Array, signature: Uint8Array) => boolean;
export type Signer = (message: Uint8Array) => Uint8Array;

export interface RawKeyPair {
  readonly publicKey: Uint8Array;
  readonly seed: Uint8Array;
}

/** How a key is written as a JWK: the members that name its kind, and those that hold its two halves. */
interface JwkLayout {
  readonly kind: Readonly<Record<string, string>>;
  readonly publicMember: string;
  readonly seedMember: string;
}

interface Implementation {
  generate(): RawKeyPair;
  signer(pair: RawKeyPair): Signer;
  verifier(publicKey: Uint8Array): Verifier;
}

/** Everything that differs between signature algorithms. */
export interface SignatureScheme {
  readonly publicKeyBytes: number;
  readonly signatureBytes: number;
  readonly jwk: JwkLayout;
  isWeak(publicKey: Uint8Array): boolean;
  implementation(): Implementation;
}

export const SEED_BYTES = 32;

// `require` loads these ES modules on first use without making every caller asynchronous.
const require = createRequire(import.meta.url);
const nobleCurves = (): typeof import("@noble/curves/ed25519.js") => require("@noble/curves/ed25519.js");
const nobleMlDsa = (): typeof import("@noble/post-quantum/ml-dsa.js") => require("@noble/post-quantum/ml-dsa.js");

export function toJwk(layout: JwkLayout, key: { publicKey: Uint8Array; seed?: Uint8Array }): Record<string, string> {
  return {
    ...layout.kind,
    [layout.publicMember]: encodeBase64Url(key.publicKey),
    ...(key.seed && { [layout.seedMember]: encodeBase64Url(key.seed) }),
  };
}

function nodeCrypto(keyType: "ed25519" | "ml-dsa-87", layout: JwkLayout): Implementation {
  // Node 20's typings know neither ML-DSA nor JWK output. Exporting the new KeyObject instead can deadlock Node.
  const generateJwk = generateKeyPairSync as unknown as (
    type: string,
    options: object,
  ) => { privateKey: Record<string, string> };
  return {
    generate(): RawKeyPair {
      const encoding = { format: "jwk" };
      const { privateKey } = generateJwk(keyType, { publicKeyEncoding: encoding, privateKeyEncoding: encoding });
      const member = (name: string): Uint8Array => Buffer.from(privateKey[name] ?? "", "base64url");
      return { publicKey: member(layout.publicMember), seed: member(layout.seedMember) };
    },
    signer(pair: RawKeyPair): Signer {
      const key = createPrivateKey({ format: "jwk", key: toJwk(layout, pair) });
      return (message) => sign(null, message, key);
    },
    verifier(publicKey: Uint8Array): Verifier {
      const key = createPublicKey({ format: "jwk", key: toJwk(layout, { publicKey }) });
      return (message, signature) => verify(null, message, key, signature);
    },
  };
}

/** RFC 8037. */
const ED25519_JWK: JwkLayout = { kind: { kty: "OKP", crv: "Ed25519" }, publicMember: "x", seedMember: "d" };
const nativeEd25519 = nodeCrypto("ed25519", ED25519_JWK);

export const ED25519: SignatureScheme = {
  publicKeyBytes: 32,
  signatureBytes: 64,
  jwk: ED25519_JWK,
  isWeak(publicKey: Uint8Array): boolean {
    const { Point } = nobleCurves().ed25519;
    try {
      return Point.fromBytes(publicKey).isSmallOrder();
    } catch {
      // Off the curve, or a non-canonical spelling, which OpenSSL would read: some of those have small order.
      return true;
    }
  },
  implementation: () => nativeEd25519,
};

const ML_DSA_87_JWK: JwkLayout = { kind: { kty: "AKP", alg: "ML-DSA-87" }, publicMember: "pub", seedMember: "priv" };

const portableMlDsa87: Implementation = {
  generate(): RawKeyPair {
    const seed = randomBytes(SEED_BYTES);
    return { seed, publicKey: nobleMlDsa().ml_dsa87.keygen(seed).publicKey };
  },
  signer({ seed }: RawKeyPair): Signer {
    const { ml_dsa87 } = nobleMlDsa();
    const { secretKey } = ml_dsa87.keygen(seed);
    return (message) => ml_dsa87.sign(message, secretKey);
  },
  verifier(publicKey: Uint8Array): Verifier {
    const { ml_dsa87 } = nobleMlDsa();
    return (message, signature) => ml_dsa87.verify(signature, message, publicKey);
  },
};

/** Support depends on the OpenSSL that Node was built with, so the version number does not tell. */
function detectMlDsa87(): Implementation {
  const native = nodeCrypto("ml-dsa-87", ML_DSA_87_JWK);
  try {
    const pair = native.generate();
    const probe = Buffer.from("probe");
    return native.verifier(pair.publicKey)(probe, native.signer(pair)(probe)) ? native : portableMlDsa87;
  } catch {
    return portableMlDsa87;
  }
}

let mlDsa87: Implementation | undefined;

export const ML_DSA_87: SignatureScheme = {
  publicKeyBytes: 2592,
  signatureBytes: 4627,
  jwk: ML_DSA_87_JWK,
  // Anyone can sign for a filler such as all zeros. A generated key is uniform, so it uses nearly every byte value.
  isWeak: (publicKey) => new Set(publicKey).size < 128,
  implementation(): Implementation {
    mlDsa87 ??= detectMlDsa87();
    return mlDsa87;
  },
};
