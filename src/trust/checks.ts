import { LONGEST_TIMER_MS } from "../base/bounds.js";
import { TrustError } from "./error.js";
import type { TrustRequest } from "./evaluator.js";

export function isKeyType(keyType: unknown): boolean {
  return keyType === "jwk" || keyType === "x5c";
}

export function checkRequest(request: TrustRequest): void {
  if (typeof request?.subjectId !== "string" || request.subjectId === "")
    throw new TrustError("invalid_request", "a trust request needs a subjectId: the name that the key is to speak for");
}

export function checkWholeNumber(name: string, value: number, max = LONGEST_TIMER_MS): number {
  if (Number.isInteger(value) && value >= 1 && value <= max) return value;
  throw new TrustError("invalid_argument", `${name} must be a whole number from 1 to ${max}, not ${value}`);
}
