import { isUtf8 } from "node:buffer";
import { isJsonObject } from "../../base/json.js";
import { JWS_ALGORITHMS } from "../../trust/jwks/keys.js";
import { MAX_TOKEN_BYTES, malformed, TokenError } from "../credential.js";
import type { Issuer } from "./issuer.js";

/** What a JWT says about itself. */
export interface ParsedJwt {
  readonly text: string;
  readonly algorithm: string;
  readonly kid: string | undefined;
  readonly x5c: unknown;
  readonly payload: Readonly<Record<string, unknown>>;
  readonly payloadJson: string;
}

export type JwtPayload = Pick<ParsedJwt, "payload" | "payloadJson">;

/** In milliseconds since 1970, with the clock tolerance added at both ends. */
export interface Lifetime {
  readonly from: number;
  readonly until: number;
}

const COMPACT = /^([\w-]+)\.([\w-]+)\.([\w-]*)$/;
const LAST_DATE_MS = 8.64e15;
export const CLOCK_TOLERANCE_MS = 30_000;

/**
 * Takes a JWT apart without verifying it: nothing in the result can be believed yet.
 * @throws TokenError
 */
export function parseJwt(text: string): ParsedJwt {
  if (text.length > MAX_TOKEN_BYTES) throw malformed(`is longer than ${MAX_TOKEN_BYTES} bytes`);
  const [, headerPart, payloadPart, signature] = COMPACT.exec(text) ?? [];
  if (!headerPart || !payloadPart) throw malformed("is not three parts of base64url separated by dots");
  const { alg, kid, x5c, crit } = parseObject(decode(headerPart).toString(), "header");
  if (typeof alg !== "string") throw malformed("names no algorithm");
  if (!JWS_ALGORITHMS.has(alg)) {
    throw new TokenError("token_algorithm_not_accepted", "the token's algorithm is not one of RS, PS, ES or EdDSA");
  }
  if (crit !== undefined) throw malformed("has critical header parameters, and none is supported");
  if (kid !== undefined && typeof kid !== "string") throw malformed("has a kid that is not text");
  decode(signature ?? "");
  const payloadBytes = decode(payloadPart);
  if (!isUtf8(payloadBytes)) throw malformed("has bad UTF-8 in its payload");
  const payloadJson = payloadBytes.toString();
  return { text, algorithm: alg, kid, x5c, payload: parseObject(payloadJson, "payload"), payloadJson };
}

export function issuerOf({ payload: { iss } }: ParsedJwt, issuers: ReadonlyMap<string, Issuer>): Issuer {
  const issuer = typeof iss === "string" ? issuers.get(iss) : undefined;
  if (!issuer) throw new TokenError("token_unknown_provider", "the token's issuer is not among those trusted");
  return issuer;
}

export function lifetimeOf({ payload: { exp, nbf = 0 } }: JwtPayload, toleranceMs: number): Lifetime {
  if (typeof exp !== "number" || !Number.isFinite(exp)) throw malformed("has no exp, or one that is not a number");
  if (typeof nbf !== "number") throw malformed("has an nbf that is not a number");
  return { from: nbf * 1000 - toleranceMs, until: Math.min(exp * 1000 + toleranceMs, LAST_DATE_MS) };
}

export function checkLifetime({ from, until }: Lifetime, now: number): void {
  // Negated so that a clock that is not a number refuses the token.
  if (!(now < until)) throw new TokenError("token_expired", "the token has expired");
  if (now < from) throw new TokenError("token_not_yet_valid", "the token is not valid yet");
}

export function checkAudience({ payload: { aud } }: JwtPayload, audiences: readonly string[]): void {
  const named: unknown[] = Array.isArray(aud) ? aud : [aud];
  if (audiences.some((audience) => named.includes(audience))) return;
  throw new TokenError("token_wrong_audience", "the token's aud holds none of its issuer's audiences");
}

/** Spare bits must be zero, or one token would have many spellings. */
function decode(part: string): Buffer {
  const bytes = Buffer.from(part, "base64url");
  if (bytes.toString("base64url") !== part) throw malformed("has bad base64url");
  return bytes;
}

function parseObject(json: string, part: string): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(json);
    if (isJsonObject(value)) return value;
  } catch {
    // The parser's own message quotes the text.
  }
  throw malformed(`has a ${part} that is not a JSON object`);
}
