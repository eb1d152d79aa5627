import { checkedChoice, checkedLimit, invalidOption } from "../base/bounds.js";
import { SpocpError, TextError } from "../base/errors.js";
import { LineMap } from "../base/line-map.js";
import { encodeOctets } from "../base/octets.js";
import { decodeText } from "../base/text.js";
import type { Element } from "../sexp/element.js";
import { SexpError } from "../sexp/error.js";
import { advancedText, canonicalText, quoted } from "../sexp/print.js";
import { COMMENT_PREFIXES, readRules } from "../sexp/reader.js";
import type { Syntax } from "../sexp/syntax.js";
import { isBinaryRuleFile, readBinaryRules, writeBinaryRules } from "./binary-format.js";

export const FORMATS = ["canonical", "advanced", "binary"] as const;
export type RuleFormat = (typeof FORMATS)[number];

export interface DecodeOptions {
  /** List bad rules under `skipped` instead of throwing. Damage to the file as a whole still throws. */
  readonly skipInvalid?: boolean;
  /** Stop after this many good rules. */
  readonly maxRules?: number;
  /** What starts a comment. Default: `#`, `//` and `;`. */
  readonly comments?: readonly string[];
}

export interface LoadedRules<Rule = Element> {
  readonly rules: Rule[];
  readonly skipped: RuleFileError[];
  /** True when `maxRules` left part of the file unread. */
  readonly truncated: boolean;
}

export interface Decoding<Rule> extends DecodeOptions {
  readonly file?: string;
  /** Gives a rule its meaning, or throws a `SexpError`. */
  readonly build: (node: Syntax) => Rule;
}

const RULES_PER_STEP = 1024;
/** Each error holds stack traces, so a large file of junk would fill the memory. */
const MAX_SKIPPED = 10_000;

/** Reads any format. It yields often, so that a caller can pause. */
export function* decodeInSteps<Rule>(bytes: Uint8Array, options: Decoding<Rule>): Generator<void, LoadedRules<Rule>> {
  const { file, build, skipInvalid = false, comments = COMMENT_PREFIXES } = options;
  const maxRules = checkedLimit("maxRules", options.maxRules ?? Number.POSITIVE_INFINITY, 1);
  if (!Array.isArray(comments) || !comments.every((prefix) => /^[^\s\u0085()"]+$/.test(prefix))) {
    throw invalidOption("comments", "an array of prefixes without spaces, parentheses or quotes");
  }
  const rules: Rule[] = [];
  const skipped: RuleFileError[] = [];
  try {
    const text = isBinaryRuleFile(bytes) ? undefined : decodeText(bytes);
    const lines = text === undefined ? undefined : new LineMap(text);
    let number = 0;
    for (const node of text === undefined ? readBinaryRules(bytes) : readRules(text, comments)) {
      if (rules.length === maxRules) return { rules, skipped, truncated: true };
      if (++number % RULES_PER_STEP === 0) yield;
      try {
        if (node instanceof SexpError) throw node;
        rules.push(build(node));
      } catch (error) {
        if (!(error instanceof SexpError)) throw error;
        const place = lines?.positionAt(error.offset ?? node.offset ?? 0) ?? { rule: number };
        const located = new RuleFileError("invalid_rule", error, { file, ...place });
        if (!skipInvalid) throw located;
        if (skipped.push(located) > MAX_SKIPPED) throw new SexpError(`more than ${MAX_SKIPPED} rules are invalid`);
      }
    }
  } catch (error) {
    if (error instanceof RuleFileError || !(error instanceof SpocpError)) throw error;
    throw new RuleFileError("invalid_rule_file", error, { file });
  }
  return { rules, skipped, truncated: false };
}

export function encode(rules: readonly (Element | Syntax)[], format: RuleFormat): Uint8Array {
  checkedChoice("format", format, FORMATS);
  if (format === "binary") return writeBinaryRules(rules.map((rule) => encodeOctets(canonicalText(rule))));
  const print = format === "canonical" ? canonicalText : advancedRule;
  return encodeOctets(rules.map((rule) => `${print(rule)}\n`).join(""));
}

/** In a file, a bare word is no rule. */
function advancedRule(rule: Element | Syntax): string {
  if (typeof rule === "string") return quoted(rule);
  return rule.kind === "atom" ? quoted(rule.text) : advancedText(rule);
}

type Code = "invalid_rule" | "invalid_rule_file" | "file_too_large" | "file_unreadable" | "file_unwritable";

interface RulePlace {
  readonly file?: string | undefined;
  readonly line?: number;
  readonly column?: number;
  /** In a binary file, which has no lines: the rule's number, from 1. */
  readonly rule?: number;
}

/** A rule file, or one rule in it, that cannot be read or written. The message starts with the place. */
export class RuleFileError extends SpocpError<Code> {
  readonly file: string | undefined;
  readonly line: number | undefined;
  readonly column: number | undefined;
  /** In a binary file: the rule's number, from 1. */
  readonly rule: number | undefined;

  constructor(code: Code, problem: Error | string, { file, line, column, rule }: RulePlace) {
    const place = [file, line, column].filter((part) => part !== undefined).join(":");
    const advice = problem instanceof TextError && problem.suggestion ? ` (${problem.suggestion})` : "";
    const isText = typeof problem === "string";
    const parts = [place, rule && `rule ${rule}`, (isText ? problem : problem.message) + advice];
    super(code, parts.filter(Boolean).join(": "), isText ? undefined : { cause: problem });
    this.file = file;
    this.line = line;
    this.column = column;
    this.rule = rule;
  }
}
