import { SpocpError, TextError } from "../base/errors.js";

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
