// A rule file as the formatter sees it: every atom as it was spelt, with the comments that the reader skips.
import { SexpError } from "../../sexp/error.js";
import { readRules } from "../../sexp/reader.js";
import type { Syntax } from "../../sexp/syntax.js";

export type Item = Word | Comment | List;

/** An atom, or a whole rule in canonical form, inside which no space may be added. */
interface Word {
  readonly kind: "word";
  readonly text: string;
}

interface Comment {
  readonly kind: "comment";
  readonly text: string;
  /** It follows something on its line. */
  readonly isTrailing: boolean;
}

export interface List {
  readonly kind: "list";
  readonly items: readonly Item[];
  /** On one line. Infinite if it holds a comment. */
  readonly width: number;
  /** A star form with no field inside. */
  readonly isValue: boolean;
}

const SPACE = /[\s\u0085]*/y;
const LINE_BREAK = /\r\n|[\n\r\u0085\u2028\u2029]/g;
const COMMENT = /(?:[;#]|\/\/)[^\n\r\u0085\u2028\u2029]*/y;
const ATOM = /"[^"\\]*(?:\\.[^"\\]*)*"|[^\s\u0085()]+/y;
const CANONICAL_START = /\(?\d+:/y;

/** Goes over each rule after the reader has accepted it, so it meets no mistakes of its own. */
export class Outline {
  /** The first line break outside an atom. */
  lineBreak: string | undefined;
  readonly #text: string;
  #offset = 0;

  constructor(text: string) {
    this.#text = text;
  }

  /** The rules and the comments between them. Throws a SexpError at the first mistake. */
  *entries(): Generator<{ readonly item: Item; readonly followsBlankLine: boolean }> {
    const rules = readRules(this.#text);
    for (;;) {
      const isFirst = this.#offset === 0;
      const breaks = this.#skipSpace();
      if (this.#offset === this.#text.length) return;
      const item = this.#comment(!isFirst && breaks === 0) ?? this.#rule(rules.next().value);
      yield { item, followsBlankLine: !isFirst && breaks > 1 };
    }
  }

  #rule(node: Syntax | SexpError): Item {
    if (node instanceof SexpError) throw node;
    if (this.#take(CANONICAL_START) === undefined) return this.#element();
    this.#offset = node.kind === "list" ? node.end : this.#offset + node.text.length;
    return { kind: "word", text: this.#text.slice(node.offset, this.#offset) };
  }

  #element(): Item {
    if (this.#text[this.#offset] !== "(") return { kind: "word", text: this.#take(ATOM) ?? "" };
    this.#offset++;
    const items: Item[] = [];
    let width = 1;
    for (let breaks = this.#skipSpace(); this.#text[this.#offset] !== ")"; breaks = this.#skipSpace()) {
      const item = this.#comment(breaks === 0) ?? this.#element();
      items.push(item);
      width += widthOf(item) + 1;
    }
    this.#offset++;
    const isValue = tagOf(items) === "*" && items.every((item) => item.kind !== "list" || item.isValue);
    return { kind: "list", items, width, isValue };
  }

  #comment(isTrailing: boolean): Comment | undefined {
    const text = this.#take(COMMENT)?.trimEnd();
    return text === undefined ? undefined : { kind: "comment", text, isTrailing };
  }

  /** Gives the number of line breaks that it passed. */
  #skipSpace(): number {
    const space = this.#take(SPACE) ?? "";
    const breaks = space === "" || space === " " ? null : space.match(LINE_BREAK);
    this.lineBreak ??= breaks?.[0];
    return breaks?.length ?? 0;
  }

  #take(pattern: RegExp): string | undefined {
    const start = this.#offset;
    pattern.lastIndex = start;
    if (!pattern.test(this.#text)) return undefined;
    this.#offset = pattern.lastIndex;
    return this.#text.slice(start, this.#offset);
  }
}

export function widthOf(item: Item): number {
  if (item.kind === "comment") return Number.POSITIVE_INFINITY;
  return item.kind === "list" ? item.width : item.text.length;
}

export function tagOf(items: readonly Item[]): string | undefined {
  return items.find((item) => item.kind === "word")?.text;
}
