import { lowerAscii } from "../base/octets.js";

const slice = (text: string, start: number, end: number): string => text.slice(start, end);

/** The segments of a path, with one trailing slash ignored; undefined if it is no path. */
export function splitPath(path: string, cut = slice): string[] | undefined {
  if (!path.startsWith("/")) return undefined;
  const segments: string[] = [];
  // `split` is a call into V8's runtime, which takes longer than this loop.
  for (let start = 1; start < path.length; ) {
    const slash = path.indexOf("/", start);
    const end = slash < 0 ? path.length : slash;
    segments.push(cut(path, start, end));
    start = end + 1;
  }
  return segments;
}

/** An HTTP request's PATH. Many backends ignore its letter case and a trailing slash. */
export class PathValue {
  readonly text: string;
  #segments: readonly string[] | undefined;
  #looseForms: readonly string[] | undefined;

  constructor(text: string) {
    this.text = text;
  }

  get segments(): readonly string[] {
    this.#segments ??= splitPath(this.text) ?? [];
    return this.#segments;
  }

  /** The path in lower case, as it is and with a trailing slash added or dropped. */
  get looseForms(): readonly string[] {
    if (this.#looseForms === undefined) {
      const lower = lowerAscii(this.text);
      this.#looseForms = lower === "/" ? [lower] : [lower, lower.endsWith("/") ? lower.slice(0, -1) : `${lower}/`];
    }
    return this.#looseForms;
  }
}

/** A header's text that holds a comma or is padded. A backend may read the whole of it, or any one part. */
export class ListValue {
  readonly text: string;
  readonly parts: readonly string[];

  constructor(text: string) {
    this.text = text;
    this.parts = text.split(",").flatMap((part) => part.trim() || []);
  }
}

export type QueryValue = string | PathValue | ListValue;

export function textOf(value: QueryValue): string {
  return typeof value === "string" ? value : value.text;
}
