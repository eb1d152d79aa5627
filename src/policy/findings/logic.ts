import type { Shape } from "../../request/fields/field.js";
import { HTTP } from "../../request/fields/http.js";
import { ABOVE_QUERY, shapeUnder } from "../../request/fields/queries.js";
import { EMPTY, NONE, Query } from "../../request/query.js";
import { printAtom } from "../../sexp/print.js";
import type { Syntax } from "../../sexp/syntax.js";
import { WILDCARD } from "../forms/wildcard.js";
import { coversField, coversValue } from "../patterns/cover.js";
import { matchValue } from "../patterns/match.js";
import { YES } from "../patterns/outcome.js";
import {
  alternativesOf,
  type FieldPattern,
  type ListPattern,
  type Pattern,
  patternText,
  referencesIn,
  SMALL_SET_SIZE,
  type ValuePattern,
} from "../patterns/pattern.js";
import { Scope } from "../patterns/scope.js";
import type { Site } from "../patterns/site.js";
import { type Inspection, isNegation, outwardFrom } from "./inspection.js";

// Rules that are wider or narrower than they read, because of how their parts combine.

/** More parts than this are not compared in pairs. */
const MAX_COMPARED = 32;
/** Claims and properties that hold several values. */
const LIST_NAME = /(?:groups|roles|permissions|entitlements|scopes|^scp|^aud|^amr)$/i;

export function inspectSet(node: Syntax, members: readonly Pattern[], { find }: Inspection): void {
  if (!members.some(isNegation) || members.length > MAX_COMPARED) return;
  const negated = members.flatMap((member): readonly Pattern[] => (isNegation(member) ? member.operands : []));
  const values = negated.filter((operand) => !isFieldPattern(operand)) as ValuePattern[];
  const paths = negated.flatMap((operand) => (isFieldPattern(operand) ? (pathToValue(operand) ?? []) : []));
  if (values.length > 1 || new Set(paths).size < paths.length) {
    const message = `this set matches unless all that it negates is so at once${values.length > 1 ? ", which hardly any value is" : ""}`;
    const neither = `(* not (* set ${negated.map(patternText).join(" ")}))`;
    find(node, {
      code: "set-of-nots",
      message,
      suggestion: `for none of them, ${negated.length === members.length ? "write" : "use"} ${neither}`,
    });
    return;
  }
  const [excepted] = values;
  if (excepted === undefined) return;
  const others = members.filter((member) => !isNegation(member)) as ValuePattern[];
  if (others.some((member) => coversValue(member, excepted) || valuesExclude(member, excepted))) {
    const message =
      "a set matches what any member does, so this one matches all that its not does, and excepts nothing";
    find(node, { code: "set-of-nots", message, suggestion: "make the exception a field of its own, or a deny" });
  }
}

function isFieldPattern(pattern: Pattern): pattern is FieldPattern {
  if (typeof pattern === "string" || pattern.kind === "value") return false;
  return pattern.kind === "list" || pattern.operands.some(isFieldPattern);
}

/** The tags down to the one value that a field tests, if it tests just one. */
function pathToValue(field: FieldPattern): string | undefined {
  if (field.kind !== "list" || field.values.length + field.fields.length !== 1) return undefined;
  const below = field.fields[0] ? pathToValue(field.fields[0]) : "";
  return below === undefined ? undefined : `${field.tag} ${below}`;
}

/** For a list whose value is a `not`. */
export function inspectNegatedValue(node: Syntax, site: Site, { effect, negations, find }: Inspection): void {
  const { tag, shape, parent } = site;
  const isBuiltIn = parent?.shape.fields.has(tag);
  // A query always has its values.
  if (!isBuiltIn && parent?.shape.others === "query") return;
  const isFact = ![...outwardFrom(site)].some((outer) => outer.shape.setBy === "client" && outer.tag !== "context");
  if (isBuiltIn ? shape.occurs === undefined : isFact && LIST_NAME.test(tag)) {
    const noun = isBuiltIn ? tag : "one";
    const message =
      tag === "group"
        ? "this matches whoever is in any other group too"
        : `this matches whoever has any other ${noun} too`;
    find(node, { code: "not-a-member", message, suggestion: `for those without it, use (* not (${tag} …))` });
  } else if ((effect === "deny") === (negations % 2 === 0) && [...outwardFrom(site)].some(isOptional)) {
    const message = `a request without ${tag} gets past this rule, as a not on a value needs the value to be there`;
    const suggestion = `put the not around the field: (* not (${tag} …))`;
    find(node, { code: "absent-field", message, suggestion });
  }
}

/** Whether a real request may lack the list although it has the one around it. An absent subject is a finding apart. */
function isOptional({ tag, shape, parent }: Site): boolean {
  if (shape.isParty || (parent?.shape.others === "query" && !parent.shape.fields.has(tag))) return false;
  return shape.occurs === undefined || shape.mayBeAbsent === true;
}

export function inspectSubject(node: Syntax, { fields }: ListPattern, site: Site, inspection: Inspection): void {
  if (inspection.effect !== "deny" || inspection.negations > 0 || site.root === "obo") return;
  const isNegative = (pattern: Pattern | undefined): boolean =>
    typeof pattern === "object" &&
    (pattern.kind === "list"
      ? isNegative(pattern.values[0])
      : isNegation(pattern) || (alternativesOf(pattern)?.some(isNegative) ?? false));
  if (fields.length === 0 || !fields.every(isNegative)) return;
  const message = "this deny misses anonymous callers, who have no subject";
  inspection.find(node, { code: "misses-anonymous", message, suggestion: "to deny them too, use (* not (subject …))" });
}

/** A ref that finds nothing equals nothing, so its negation holds for everyone, unless the rule asks for what it names. */
export function inspectNegatedRefs(pattern: FieldPattern, { negatedRefs, find }: Inspection): void {
  for (const { node, site, tags } of negatedRefs) {
    const path = [site.root, ...tags];
    let shape: Shape | undefined = ABOVE_QUERY;
    let needed = 0;
    for (const [at, tag] of path.entries()) {
      const isQuery = shape?.others === "query" && !shape.fields.has(tag);
      shape = shapeUnder(shape, tag);
      // A link always has its parties, and AuthZEN its subject.
      const isGiven = shape?.isParty && !["http", "tcp"].includes(site.root);
      if (!isQuery && !isGiven && (shape?.occurs === undefined || shape.mayBeAbsent)) needed = at + 1;
    }
    if (needed === 0 || requires(pattern, path.slice(0, needed))) continue;
    const field = path.slice(1, needed).reduceRight((inner, tag) => `(${printAtom(tag)}${inner && ` ${inner}`})`, "");
    const message = `a request without ${tags.join(" ")} is allowed, as a ref that finds nothing equals no value`;
    find(node, { code: "absent-ref", message, suggestion: `check the spelling, and add ${field} to the pattern` });
  }
}

function requires(pattern: FieldPattern, [tag, ...below]: readonly string[]): boolean {
  if (pattern.kind !== "list")
    return pattern.alternatives?.every((member) => requires(member, [tag ?? "", ...below])) ?? false;
  return pattern.tag === tag && (below.length === 0 || pattern.fields.some((field) => requires(field, below)));
}

export function inspectContradictions(node: Syntax, pattern: ListPattern, site: Site, { find }: Inspection): void {
  const pair = findContradiction(pattern, site);
  if (pair === undefined) return;
  const message = `no request matches both ${pair.map(excerptOf).join(" and ")}, and this needs both`;
  find(node, { code: "contradiction", message, suggestion: "for either, put them in a (* set …)" });
}

function findContradiction({ tag, values, fields }: ListPattern, site: Site): [Pattern, Pattern] | undefined {
  const method = tag === "http" && site.shape === HTTP ? values[0] : undefined;
  const count = Math.min(fields.length, MAX_COMPARED);
  for (let at = 0; at < count; at++) {
    const field = fields[at] as FieldPattern;
    const action = field.kind === "list" && field.tag === "action" ? field.values[0] : undefined;
    if (method !== undefined && action !== undefined && valuesExclude(method, action)) return [method, field];
    for (let before = 0; before < at; before++) {
      const earlier = fields[before] as FieldPattern;
      if (fieldsExclude(earlier, field, site.shape, hasSingleValues(site))) return [earlier, field];
    }
  }
  return undefined;
}

function excerptOf(pattern: Pattern): string {
  const text = patternText(pattern);
  return text.length > 80 ? `${text.slice(0, 80)}…` : text;
}

/** A claim or a property may be a list, each of whose members holds. What a client repeats is only ever in doubt. */
function hasSingleValues(site: Site | undefined): boolean {
  return (
    site !== undefined && (isSingleValued(site.shape) || (site.shape.others === "data" && hasSingleValues(site.parent)))
  );
}

function isSingleValued(shape: Shape | undefined): boolean {
  return shape?.others === "header" || shape?.others === "name" || shape?.isCostly === true;
}

/** True only if no query gives both a yes. `diff` proves more, and may learn more still; what a finding reports is fixed. */
function fieldsExclude(a: FieldPattern, b: FieldPattern, holder: Shape | undefined, isSingle: boolean): boolean {
  if (a.kind !== "list" || b.kind !== "list") {
    const negates = (not: FieldPattern, other: FieldPattern): boolean =>
      not.kind === "connective" && not.negates && not.operands.some((operand) => coversField(operand, other));
    return negates(a, b) || negates(b, a);
  }
  if (a.tag !== b.tag) return false;
  const shape = shapeUnder(holder, a.tag);
  if (!(shape ? shape.occurs !== undefined || !holder?.fields.has(a.tag) : isSingle)) return false;
  const hasExcluded = a.values.some((value, at) => valuesExclude(value, b.values[at] ?? WILDCARD));
  const isInnerSingle = shape ? isSingleValued(shape) : isSingle;
  const [ours, theirs] = [a.fields.slice(0, SMALL_SET_SIZE), b.fields.slice(0, SMALL_SET_SIZE)];
  return hasExcluded || ours.some((x) => theirs.some((y) => fieldsExclude(x, y, shape, isInnerSingle)));
}

const NO_QUERY = new Query("", EMPTY);

function valuesExclude(a: ValuePattern, b: ValuePattern): boolean {
  if (referencesIn(a).length + referencesIn(b).length > 0) return false;
  const [ours, theirs] = [alternativesOf(a) ?? [a], alternativesOf(b) ?? [b]];
  return (
    ours.length * theirs.length <= MAX_COMPARED ** 2 &&
    ours.every((x) => theirs.every((y) => excludes(x, y) || excludes(y, x)))
  );
}

function excludes(a: ValuePattern, b: ValuePattern): boolean {
  if (typeof a === "string") return matchValue(b, a, new Scope(NO_QUERY, NONE)) !== YES;
  if (a.kind === "connective") return a.negates && a.operands.some((operand) => coversValue(operand, b));
  return typeof b === "object" && b.kind === "value" && (a.excludes?.(b) ?? false);
}
