import { SpocpError, TextError } from "../base/errors.js";
import type { LineMap } from "../base/line-map.js";
import { printable } from "../base/text.js";
import type { Finding } from "./findings/codes.js";

export interface Place {
  readonly file: string;
  readonly line?: number;
  readonly column?: number;
  /** The line's text, or the part of a long line that holds the column. */
  readonly excerpt?: { readonly text: string; readonly column: number };
}

export interface Diagnostic extends Place {
  readonly severity: "error" | "warning";
  readonly message: string;
  readonly suggestion?: string;
  /** Present on a finding, which is an error only under `settings.strict`. It is stable, and `ignore` takes it. */
  readonly code?: string;
}

/** A policy that cannot be loaded, with everything that is wrong with it. */
export class PolicyError extends SpocpError<"invalid_policy"> {
  readonly diagnostics: readonly Diagnostic[];

  constructor(diagnostics: readonly Diagnostic[]) {
    const [first, ...others] = diagnostics.filter(isError);
    const more = others.length > 0 ? ` (and ${others.length} more)` : "";
    super("invalid_policy", first ? summarizeDiagnostic(first) + more : "the policy is not valid");
    this.diagnostics = diagnostics;
  }
}

export function isError(diagnostic: Diagnostic): boolean {
  return diagnostic.severity === "error";
}

export function warningAt(place: Place, finding: Finding): Diagnostic {
  return { severity: "warning", ...place, ...finding };
}

export function diagnose(place: Place, problem: SpocpError): Diagnostic {
  const suggestion = problem instanceof TextError ? problem.suggestion : undefined;
  return { severity: "error", ...place, message: problem.message, suggestion };
}

const EXCERPT_REACH = 80;

export function placeAt(file: string, lines: LineMap, offset: number): Place {
  const { line, column } = lines.positionAt(offset);
  const start = Math.max(0, column - 1 - EXCERPT_REACH);
  const end = column + EXCERPT_REACH;
  const whole = lines.lineText(line);
  const before = start > 0 ? "…" : "";
  const after = whole.slice(end, end + EXCERPT_REACH).trim() === "" ? "" : "…";
  const text = before + whole.slice(start, end).trimEnd() + after;
  return { file, line, column, excerpt: { text, column: column - start + before.length } };
}

export function placeName({ file, line, column }: Place): string {
  return [file, line, column].filter((part) => part !== undefined).join(":");
}

function textOf({ message, code }: Diagnostic): string {
  return code === undefined ? message : `${message} [${code}]`;
}

/** One line, without the source text: a file put there by mistake may hold a secret. */
export function summarizeDiagnostic(diagnostic: Diagnostic): string {
  const advice = diagnostic.suggestion === undefined ? "" : ` (${diagnostic.suggestion})`;
  return printable(`${placeName(diagnostic)}: ${textOf(diagnostic)}${advice}`);
}

export function formatDiagnostic(diagnostic: Diagnostic): string {
  const { severity, excerpt, suggestion } = diagnostic;
  const lines = [`${placeName(diagnostic)}: ${severity}: ${textOf(diagnostic)}`];
  if (excerpt?.text) lines.push(`    ${excerpt.text}`, `    ${" ".repeat(excerpt.column - 1)}^`);
  if (suggestion !== undefined) lines.push(`  hint: ${suggestion}`);
  return lines.map(printable).join("\n");
}

export function byPlace(a: Diagnostic, b: Diagnostic): number {
  if (a.file !== b.file) return a.file < b.file ? -1 : 1;
  return (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0);
}
