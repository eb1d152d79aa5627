// From AuthZEN's bodies to the library's requests. Unknown members are ignored; a fault throws a RequestError.

import type { DataValue, Properties } from "../base/json.js";
import type { SearchRequest } from "../decision/search/search.js";
import { parseJsonObject } from "../request/json.js";
import { text } from "../request/library.js";
import { RequestError } from "../request/request.js";
import type { AuthzenEvaluation } from "./options.js";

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

/** `body` is parsed JSON, best from `parseBody`, which keeps the digits of numbers. */
export function readEvaluation(body: unknown): AuthzenEvaluation {
  const { subject, action, resource, context } = members(body, "the request");
  return {
    subject: readEntity(subject, "subject"),
    action: readAction(action),
    resource: readEntity(resource, "resource"),
    context: readProperties(context, "context"),
  };
}

export function readSearch(body: unknown, find: SearchRequest["find"]): SearchRequest {
  const given = members(body, "the request");
  const whole = (name: "subject" | "resource"): AuthzenEvaluation["subject"] => readEntity(given[name], name);
  const context = readProperties(given.context, "context");
  if (find === "action") return { find, subject: whole("subject"), resource: whole("resource"), context };
  const searched = { type: text(members(given[find], find).type, `${find}.type`) };
  const action = readAction(given.action);
  return find === "subject"
    ? { find, subject: searched, action, resource: whole("resource"), context }
    : { find, subject: whole("subject"), action, resource: searched, context };
}

function readEntity(value: unknown, name: string): AuthzenEvaluation["subject"] {
  const { type, id, properties } = members(value, name);
  return {
    type: text(type, `${name}.type`),
    id: text(id, `${name}.id`),
    properties: readProperties(properties, `${name}.properties`),
  };
}

function readAction(value: unknown): AuthzenEvaluation["action"] {
  const { name, properties } = members(value, "action");
  return { name: text(name, "action.name"), properties: readProperties(properties, "action.properties") };
}

function readProperties(value: unknown, name: string): Properties | undefined {
  // The copy of an object is an object.
  return isAbsent(value) ? undefined : (toData(members(value, name)) as Properties);
}

/** A copy, so that the items of a batch share nothing that a hook could change. */
function toData(value: unknown): DataValue {
  // It comes from JSON, which has no other primitives.
  if (typeof value !== "object" || value === null) return value as DataValue;
  if (value instanceof ExactNumber) return value.text;
  if (Array.isArray(value)) return value.map(toData);
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, toData(inner)]));
}
