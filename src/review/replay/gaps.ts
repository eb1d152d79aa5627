// A query that is rebuilt from a log line holds these marks where the line is silent. Real text that equals one is
// taken for a gap too, which can only make an answer unknown.

import { SpocpError } from "../../base/errors.js";
import type { DataValue, Properties } from "../../base/json.js";
import { OMITTED } from "../../decision/replay/facts.js";
import { type QueryList, textOf } from "../../request/query.js";

/** The value of a field that is there. It may be empty. */
export const SOME_TEXT = "<not-logged>";
/** As a value: any number of fields, of any content. As a tag: the list may have other tags too. */
export const ANYTHING = "<more-not-logged>";

/** The line lacks something that the whole request depends on. The message names it. */
export class NotLoggedError extends SpocpError<"not_logged"> {
  /** If it is a token: the provider or issuer that the policies disagree about. */
  readonly signer: string | undefined;

  constructor(what: string, { signer }: { readonly signer?: string | undefined } = {}) {
    super("not_logged", what);
    this.signer = signer;
  }
}

/** The log ends clipped text with an ellipsis, and replaces bytes that are not UTF-8. */
export function isClipped(text: string): boolean {
  return text.endsWith(OMITTED) || text.includes("\ufffd");
}

export function markText(text: string): string {
  return isClipped(text) ? SOME_TEXT : text;
}

export function markMember(text: string): string {
  return isClipped(text) ? ANYTHING : text;
}

export function markData(object: Properties): Properties {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [markMember(name), markValue(value)]));
}

function markValue(value: DataValue): DataValue {
  if (Array.isArray(value)) return value.map((item) => (typeof item === "string" ? markMember(item) : markValue(item)));
  if (typeof value === "string") return markText(value);
  // Array.isArray does not rule out a readonly array for the compiler.
  return typeof value === "object" && value !== null ? markData(value as Properties) : value;
}

export function isOpen(list: QueryList): boolean {
  return list.fields(ANYTHING).length > 0;
}

/** Whether the list may have fields of this tag that the line does not show. */
export function mayHide(list: QueryList, tag: string): boolean {
  return isOpen(list) && (tag === "property" || list.fields(tag).length === 0);
}

export function hasMarkedValue({ values }: QueryList): boolean {
  return values.some((value) => value === ANYTHING || textOf(value) === SOME_TEXT);
}
