import { generateSigningKey, mintSubjectToken } from "../../dist/index.js";

/** A signer of subject tokens, and the data that makes a policy trust it. */
export function createProvider() {
  const key = generateSigningKey("ed25519");
  const expiresAt = new Date(Date.now() + 3_600_000);
  return {
    providers: { corp: { algorithm: "ed25519", publicKey: key.publicKey.toBase64() } },
    token: (identity) => mintSubjectToken({ identity, provider: "corp", expiresAt, key }),
  };
}
