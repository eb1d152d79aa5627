import { SpocpError } from "../base/errors.js";
import { decodeOctets, encodeOctets } from "../base/octets.js";
import { findLegacyByte, findLookalike, type TextFault } from "../base/text.js";
import { SexpError } from "./error.js";
import type { Syntax, SyntaxAtom } from "./syntax.js";
import { wordAt } from "./words.js";

export const MAX_NESTING = 100;
export const COMMENT_PREFIXES: readonly string[] = ["#", "//", ";"];

const SPACE = /[\s\u0085]*/y;
const REST_OF_LINE = /[^\n\r\u0085\u2028\u2029]*/y;
const WORD = /[^\s\u0085()]*/y;
const QUOTED_RUN = /[^"\\\n\r]*/y;
const CANONICAL_START = /\(?\d+:/y;
const LENGTH_PREFIX = /\d+:/y;
const ESCAPES = new Map(Object.entries({ '"': '"', "\\": "\\", n: "\n", r: "\r", t: "\t" }));

/** Printable ASCII other than a space, a quote or a parenthesis. */
function isPlain(code: number): boolean {
  return code > 0x20 && code < 0x7f && code !== 0x22 && code !== 0x28 && code !== 0x29;
}

/** Reads canonical and advanced text, one top-level expression at a time. */
class Reader {
  offset = 0;
  /** The first mistake in this expression that did not hide where the expression ends. */
  fault: SexpError | undefined;
  readonly #text: string;
  readonly #comments: readonly string[];
  /** The items of the lists that are open. Each list takes a slice, which has no spare room as a grown array has. */
  readonly #items: Syntax[] = [];
  #itemCount = 0;
  #canonical = false;

  constructor(text: string, comments: readonly string[]) {
    this.#text = text;
    this.#comments = comments;
  }

  /** Moves to the next token; false at the end of the text. */
  skipBlank(): boolean {
    for (;;) {
      const code = this.#text.charCodeAt(this.offset);
      if (code === 0x28 || code === 0x29) return true;
      if (code === 0x20) {
        this.offset++;
        continue;
      }
      if (code <= 0x20 || code > 0x7e) this.#skip(SPACE);
      if (!this.#atComment()) return this.offset < this.#text.length;
      this.#skip(REST_OF_LINE);
    }
  }

  atCanonical(): boolean {
    CANONICAL_START.lastIndex = this.offset;
    return CANONICAL_START.test(this.#text);
  }

  expression(): Syntax {
    this.fault = undefined;
    this.#itemCount = 0;
    this.#canonical = this.atCanonical();
    if (this.#text[this.offset] === ")") throw this.#error("this ) closes nothing", "delete it, or add the missing (");
    return this.#element(1);
  }

  #element(depth: number): Syntax {
    if (this.#text[this.offset] === "(") return this.#list(depth);
    if (this.#canonical) return this.#countedAtom();
    return this.#text[this.offset] === '"' ? this.#quotedAtom() : this.#bareAtom();
  }

  #list(depth: number): Syntax {
    if (depth > MAX_NESTING) throw this.#error(`lists nest deeper than the limit of ${MAX_NESTING}`, "is a ) missing?");
    const offset = this.offset++;
    let head: Syntax | undefined;
    const first = this.#itemCount;
    for (;;) {
      const more = this.#canonical ? this.offset < this.#text.length : this.skipBlank();
      if (!more) throw new SexpError("this ( is never closed", { offset, suggestion: "add the missing )" });
      if (this.#text[this.offset] === ")") break;
      const item = this.#element(depth + 1);
      if (head === undefined) head = item;
      else this.#items[this.#itemCount++] = item;
    }
    const items = this.#items.slice(first, this.#itemCount);
    this.#itemCount = first;
    this.offset++;
    if (head?.kind !== "atom") this.fault ??= new SexpError("a list must start with an atom, its tag", { offset });
    const tag = head?.kind === "atom" ? head.text : "";
    return { kind: "list", offset, tag, items, source: this.#text, end: this.offset };
  }

  #countedAtom(): SyntaxAtom {
    const offset = this.offset;
    const advice = "in canonical form each atom is LENGTH:BYTES, counted in bytes, with nothing between atoms";
    if (!this.#skip(LENGTH_PREFIX)) throw this.#error("expected an atom's length, ( or )", advice);
    const start = this.offset;
    let remaining = Number(this.#text.slice(offset, start - 1));
    if (remaining === 0) throw new SexpError("an atom cannot be empty", { offset });
    // No UTF-16 unit takes over three bytes, so a hopeless length is refused without counting.
    if (remaining <= (this.#text.length - start) * 3) {
      while (remaining > 0 && this.offset < this.#text.length) {
        const code = this.#text.codePointAt(this.offset) ?? 0;
        const isOneByte = code < 0x80 || (code >= 0xdc80 && code <= 0xdcff);
        remaining -= isOneByte ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
        this.offset += code < 0x10000 ? 1 : 2;
      }
    }
    if (remaining === 0) return { kind: "atom", offset, text: wordAt(this.#text, start, this.offset) };
    const problem = remaining > 0 ? "runs past the end of the text" : "ends inside a character";
    throw new SexpError(`this atom's length ${problem}`, { offset, suggestion: advice });
  }

  #bareAtom(): SyntaxAtom {
    const offset = this.offset;
    let end = offset;
    while (isPlain(this.#text.charCodeAt(end))) end++;
    this.offset = end;
    const isUnusual = !this.#atDelimiter() && this.#skip(WORD);
    const text = wordAt(this.#text, offset, this.offset);
    if (isUnusual) {
      const index = text.indexOf('"');
      const quote = { index, message: "a quote in the middle of an atom", suggestion: "quote the whole atom" };
      this.#note(offset, findLegacyByte(text) ?? findLookalike(text) ?? (index >= 0 ? quote : undefined));
    }
    return { kind: "atom", offset, text };
  }

  #quotedAtom(): SyntaxAtom {
    const offset = this.offset++;
    let text = "";
    for (;;) {
      const start = this.offset;
      this.#skip(QUOTED_RUN);
      const run = this.#text.slice(start, this.offset);
      this.#note(start, findLegacyByte(run));
      text += run;
      if (this.#text[this.offset] === '"') break;
      if (this.#text[this.offset] !== "\\") {
        const suggestion = /[“”]/.test(text) ? 'close it with a straight ", not a curly quote' : 'add the closing "';
        throw new SexpError("this quote is not closed on its line", { offset, suggestion });
      }
      text += this.#escape();
    }
    this.offset++;
    if (text === "") this.fault ??= new SexpError("an atom cannot be empty", { offset });
    if (!this.#atDelimiter() && !this.#atComment()) this.fault ??= this.#error("expected a space after the quote");
    // Escaped bytes may add up to whole characters.
    return { kind: "atom", offset, text: text.isWellFormed() ? text : decodeOctets(encodeOctets(text)) };
  }

  #escape(): string {
    const simple = ESCAPES.get(this.#text[this.offset + 1] ?? "");
    const hex = /^x([0-9a-fA-F]{2})/.exec(this.#text.slice(this.offset + 1, this.offset + 4))?.[1];
    if (hex !== undefined) {
      this.offset += 4;
      return decodeOctets(Buffer.from(hex, "hex"));
    }
    if (simple === undefined) this.fault ??= this.#error("unknown escape", 'use \\" \\\\ \\n \\r \\t or \\xHH');
    this.offset += simple === undefined ? 1 : 2;
    return simple ?? "\\";
  }

  #atComment(): boolean {
    const next = this.#text.charCodeAt(this.offset);
    for (const prefix of this.#comments) {
      if (prefix.charCodeAt(0) === next && this.#text.startsWith(prefix, this.offset)) return true;
    }
    return false;
  }

  #atDelimiter(): boolean {
    const next = this.#text[this.offset];
    return next === " " || next === ")" || next === undefined || /[\s\u0085(]/.test(next);
  }

  #skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.offset;
    if (!pattern.test(this.#text)) return false;
    this.offset = pattern.lastIndex;
    return true;
  }

  #note(start: number, found: TextFault | undefined): void {
    if (found)
      this.fault ??= new SexpError(found.message, { offset: start + found.index, suggestion: found.suggestion });
  }

  #error(message: string, suggestion?: string): SexpError {
    return new SexpError(message, { offset: this.offset, suggestion });
  }
}

/** Reads a text that holds exactly one expression. */
export function readExpression(text: string): Syntax {
  const reader = new Reader(text, COMMENT_PREFIXES);
  if (!reader.skipBlank()) throw new SexpError("expected an expression", { offset: reader.offset });
  const node = reader.expression();
  if (reader.fault) throw reader.fault;
  if (reader.skipBlank()) throw new SexpError("unexpected text after the expression", { offset: reader.offset });
  return node;
}

/** Reads a file of rules. A bad rule yields its error, and reading goes on with the next. */
export function* readRules(text: string, comments = COMMENT_PREFIXES): Generator<Syntax | SexpError> {
  const reader = new Reader(text, comments);
  // Going back to the rule after a broken one reads text again; the budget keeps that linear.
  let rereadBudget = (MAX_NESTING + 1) * text.length;
  while (reader.skipBlank()) {
    const start = reader.offset;
    try {
      const isStrayWord = !'("'.includes(text[start] ?? "") && !reader.atCanonical();
      const node = reader.expression();
      if (isStrayWord) {
        const suggestion = "a rule starts with ( and a comment with ; # or //";
        throw new SexpError("text outside any rule", { offset: start, suggestion });
      }
      yield reader.fault ?? node;
    } catch (error) {
      if (!(error instanceof SexpError)) throw error;
      yield reader.fault ?? error;
      const resume = nextRuleStart(text, start);
      rereadBudget -= Math.max(0, reader.offset - resume);
      if (rereadBudget < 0) throw new SpocpError("invalid_rule_file", "too damaged to read any further");
      reader.offset = resume;
    }
  }
}

/** The next line that opens a list and is indented no deeper than the line of the broken rule. */
function nextRuleStart(text: string, brokenAt: number): number {
  let lineStart = brokenAt;
  while (lineStart > 0 && !"\n\r".includes(text[lineStart - 1] ?? "")) lineStart--;
  const indent = text.slice(lineStart, brokenAt + 1).search(/\S/);
  const opening = /[\n\r]([^\S\n\r]*)\(/g;
  opening.lastIndex = brokenAt;
  for (let found = opening.exec(text); found !== null; found = opening.exec(text)) {
    if ((found[1]?.length ?? 0) <= indent) return opening.lastIndex - 1;
  }
  return text.length;
}
