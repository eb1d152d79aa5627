import { SpocpError } from "../base/errors.js";

export type TrustErrorCode =
  | "invalid_argument"
  | "invalid_request"
  | "invalid_url"
  | "invalid_key"
  | "invalid_certificate"
  | "unsupported_key_type"
  | "unreachable"
  | "timeout"
  | "bad_status"
  | "response_too_large"
  | "invalid_response"
  | "key_not_found"
  | "no_decision";

/** A question of trust could not be answered. The message is logged, so it never quotes a key or a response body. */
export class TrustError extends SpocpError<TrustErrorCode> {
  /** @internal The HTTP status behind `bad_status`. */
  status: number | undefined;
}

export function statusOf(error: unknown): number | undefined {
  return error instanceof TrustError ? error.status : undefined;
}
