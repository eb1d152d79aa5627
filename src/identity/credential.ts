import { SpocpError } from "../base/errors.js";

export type TokenErrorCode =
  | "token_malformed"
  | "token_expired"
  | "token_not_yet_valid"
  | "token_wrong_audience"
  | "token_unknown_provider"
  | "token_unknown_key"
  | "token_untrusted_key"
  | "token_invalid_signature"
  | "token_algorithm_not_accepted";

/** A credential was refused. The message is logged, so it never holds any part of the token. */
export class TokenError extends SpocpError<TokenErrorCode> {}

export function malformed(problem: string): TokenError {
  return new TokenError("token_malformed", `the token ${problem}`);
}

export const MAX_TOKEN_BYTES = 16 * 1024;
