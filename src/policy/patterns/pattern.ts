// A compiled pattern. Atoms and lists are plain data, and each star form is a class in forms/ with these methods.

import type { Condition, Conjunction } from "../../engine/index/condition.js";
import type { LiteralUse } from "../../request/fields/value-kinds.js";
import { NONE, type PathValue, type Query } from "../../request/query.js";
import { printAtom } from "../../sexp/print.js";
import type { Slot } from "./dimensions.js";
import { DOUBT, NO, type Outcome } from "./outcome.js";
import type { RouteSite } from "./route.js";
import type { Reference, Scope } from "./scope.js";

/** Matches one value of a list, by position. */
export type ValuePattern = string | ValueForm | Connective<ValuePattern>;

/** Matches among the fields of a list, by tag. */
export type FieldPattern = ListPattern | Connective<FieldPattern>;

export type Pattern = ValuePattern | FieldPattern;

export interface ListPattern {
  readonly kind: "list";
  readonly tag: string;
  readonly values: readonly ValuePattern[];
  readonly fields: readonly FieldPattern[];
}

/** An atom, or the text of a form. */
export interface Literal {
  readonly text: string;
  readonly use: LiteralUse;
}

/** A star form that tests one value, as `prefix` does. */
export interface ValueForm {
  readonly kind: "value";
  /** What else of the query its outcome depends on. */
  readonly references?: readonly Reference[];
  /** A text that whatever it matches starts with. */
  readonly fixedStart?: string;
  /** There are texts that it cannot read, and so is in doubt about. */
  readonly mayBeInDoubt?: boolean;
  match(text: string, scope: Scope): Outcome;
  /** PATH is in doubt where it matches only in another letter case, or but for a trailing slash. */
  matchPath(path: PathValue, scope: Scope): Outcome;
  /** Adds what a value must be like to match or be in doubt. Adding nothing is always safe. */
  index(needs: Conjunction<Query>, slot: Slot): void;
  /** A text that meets what `index` asks; undefined if any does. */
  example(): string | undefined;
  /** True only if no value gives `narrower` a higher outcome, doubt included. False is always safe. */
  covers(narrower: ValuePattern): boolean;
  /** True only if no text gets a yes from both forms. */
  excludes?(other: ValueForm): boolean;
  /** Its text, for findings to look at. */
  literal?(): Literal;
  /** In advanced form. Forms that are described alike must match alike. */
  describe(): string;
  /** For a form with several spellings: the one that they share. It is only compared, never matched. */
  normalize?(routes: readonly RouteSite[]): ValueForm;
}

/** A star form that is made of other patterns, as `set` is. Its operands are all values or all fields. */
export interface Connective<Operand> {
  readonly kind: "connective";
  readonly operands: readonly Operand[];
  /** The operands again, if its outcome is the highest of theirs. Most reasoning can then take them one by one. */
  readonly alternatives?: readonly Operand[];
  /**
   * Present if its outcome is the lowest of its operands'. Gives the same form with others in their place.
   * Routes lend their captures, and explanations look for a rule's nearest part, only through this or `alternatives`.
   */
  allOf?(operands: readonly Operand[]): Connective<Operand>;
  /** Whether its outcome falls as theirs rise. Otherwise it must never fall. */
  readonly negates: boolean;
  match(outcomeOf: (operand: Operand) => Outcome): Outcome;
  index(conditionOf: (operand: Operand) => Condition<Query>): Condition<Query>;
  covers(narrower: Operand, covers: (wider: Operand, narrower: Operand) => boolean): boolean;
  describe(): string;
  normalize(normalize: (operand: Operand) => Operand): Operand | Connective<Operand>;
}

/** The pattern in advanced form. */
export function patternText(pattern: Pattern): string {
  if (typeof pattern === "string") return printAtom(pattern);
  if (pattern.kind !== "list") return pattern.describe();
  return `(${[pattern.tag, ...pattern.values, ...pattern.fields].map(patternText).join(" ")})`;
}

export function alternativesOf<Operand extends Pattern>(pattern: Operand): readonly Operand[] | undefined {
  // A connective's operands are of its own sort, which the compiler cannot tell of a type parameter.
  return typeof pattern === "object" && pattern.kind === "connective" ? (pattern.alternatives as Operand[]) : undefined;
}

/** The lists that a field pattern looks for or against. */
export function listsIn(pattern: FieldPattern): ListPattern[] {
  return pattern.kind === "list" ? [pattern] : pattern.operands.flatMap(listsIn);
}

/** The atoms and forms that a value pattern looks for or against. */
export function testsIn(pattern: ValuePattern): (string | ValueForm)[] {
  return typeof pattern === "string" || pattern.kind === "value" ? [pattern] : pattern.operands.flatMap(testsIn);
}

export function referencesIn(pattern: Pattern): readonly Reference[] {
  if (typeof pattern === "string") return NONE;
  if (pattern.kind === "value") return pattern.references ?? NONE;
  return (pattern.kind === "list" ? [...pattern.values, ...pattern.fields] : pattern.operands).flatMap(referencesIn);
}

/** For `matchPath`: the exact outcome, or doubt in place of a no if a loose reading of the path fits. */
export function orLoosely(exact: Outcome, path: PathValue, fits: (lowerPath: string) => boolean): Outcome {
  return exact === NO && path.looseForms.some(fits) ? DOUBT : exact;
}

/** Up to here, trying each alternative is as quick as a table, and takes no memory. */
export const SMALL_SET_SIZE = 8;

export function fixedStartOf(pattern: ValuePattern): string {
  if (typeof pattern === "string") return pattern;
  return pattern.kind === "value" ? (pattern.fixedStart ?? "") : "";
}

/** In order of their text, each once. */
export function inTextOrder<Part extends Pattern>(patterns: readonly Part[]): readonly Part[] {
  if (patterns.length < 2) return patterns;
  const byText = new Map(patterns.map((pattern) => [patternText(pattern), pattern]));
  return [...byText].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, pattern]) => pattern);
}
