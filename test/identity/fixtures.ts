import { SpocpError } from "../../src/base/errors.js";
import { generateSigningKey, KEY_ALGORITHMS } from "../../src/identity/keys/keys.js";
import { mintSubjectToken } from "../../src/identity/subject-token/token.js";

export const EXPIRY = new Date("2030-01-01T00:00:00Z");
export const NOW = new Date("2029-06-01T00:00:00Z");
export const keys = { ed25519: generateSigningKey("ed25519"), mldsa87: generateSigningKey("mldsa87") };

export function mint(options = {}) {
  return mintSubjectToken({ identity: "alice", provider: "corp", expiresAt: EXPIRY, key: keys.ed25519, ...options });
}

export function trusting(key = keys.ed25519.publicKey, prefix?: string) {
  return { providers: new Map([["corp", { key, prefix }]]), algorithms: KEY_ALGORITHMS };
}

/** The result, or the code and message of a deliberate error. */
export function outcome(action) {
  try {
    return action();
  } catch (error) {
    if (error instanceof SpocpError) return { code: error.code, message: error.message };
    throw error;
  }
}
