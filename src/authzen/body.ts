import { parseJsonObject } from "../request/json.js";
import { RequestError } from "../request/request.js";

export const MAX_BODY_BYTES = 4 * 1024 * 1024;
const MAX_BODY_VALUES = 200_000;

export type Members = Readonly<Record<string, unknown>>;

/** A JSON number that JavaScript would round or spell differently. */
export class ExactNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** Parses a request's JSON without losing a digit. Throws a RequestError that names the cause. */
export function parseBody(body: string | Uint8Array): Members {
  if (body.length === 0) throw new RequestError("the body is empty");
  return parseJsonObject(typeof body === "string" ? body : decode(body), {
    maxValues: MAX_BODY_VALUES,
    readNumber: (text) => (String(Number(text)) === text ? Number(text) : new ExactNumber(text)),
  });
}

function decode(bytes: Uint8Array): string {
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    throw new RequestError("the body is not valid UTF-8");
  }
}

/** Many clients write null for a member that they have no value for. */
export function isAbsent(value: unknown): value is null | undefined {
  return value === undefined || value === null;
}

export function members(value: unknown, name: string): Members {
  if (isAbsent(value)) throw new RequestError(`${name} is missing`);
  if (typeof value === "object" && !Array.isArray(value) && !(value instanceof ExactNumber)) return value as Members;
  throw new RequestError(`${name} must be an object`);
}
