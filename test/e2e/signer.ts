import { stringify } from "yaml";
import { generateSigningKey, type KeyAlgorithm } from "../../src/identity/keys/keys.js";
import { mintSubjectToken } from "../../src/identity/subject-token/token.js";

/** A provider with a new key: its policy file, and tokens that it signs. */
export function createSigner(provider: string, algorithm: KeyAlgorithm = "ed25519") {
  const key = generateSigningKey(algorithm);
  const token = (identity: string, expiresAt = new Date(Date.now() + 3_600_000)) =>
    mintSubjectToken({ identity, provider, expiresAt, key });
  return {
    yaml: stringify({ providers: { [provider]: { algorithm, publicKey: key.publicKey.toBase64() } } }),
    token,
    bearer: (identity: string, expiresAt?: Date) => ({ authorization: `Bearer ${token(identity, expiresAt)}` }),
  };
}

export const withToken = (token: string) => ({ headers: { authorization: `Bearer ${token}` } });
