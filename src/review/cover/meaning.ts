// One spelling for rules that differ only in how they are written.

import { type FieldPattern, patternText, type ValuePattern } from "../../policy/rules/pattern.js";
import { capturePosition, type Route } from "../../policy/rules/route.js";
import type { HeaderTemplate, RouteSite, Rule } from "../../policy/rules/rule.js";
import { rootShape } from "../../request/fields/shapes.js";
import { NONE } from "../../request/query.js";
import { printAtom } from "../../sexp/print.js";

export interface Meaning {
  readonly rule: Rule;
  /** Only for comparing: fields and members are sorted, and a capture is named for the segment that it takes. */
  readonly pattern: FieldPattern;
  readonly patternKey: string;
  /** Equal for rules that give the same status, message and headers. */
  readonly answerKey: string;
}

export function meaningOf(rule: Rule): Meaning {
  const variants = rule.variants ?? [{ pattern: rule.pattern, routes: NONE }];
  const pattern = fieldSet(variants.map((variant) => normalField(variant.pattern, variant.routes, true)));
  const { status = 403, message, headers } = rule.options;
  const headerKeys = headers.map((header) => `${header.name} ${headerKey(header, rule)}`).sort();
  return { rule, pattern, patternKey: patternText(pattern), answerKey: JSON.stringify([status, message, headerKeys]) };
}

function headerKey({ value }: HeaderTemplate, { variants = [] }: Rule): string {
  if (typeof value === "string" || value.kind === "ref") return patternText(value);
  const sources = variants.map(({ routes }) => captureKey(value.name, routes));
  if (new Set(sources).size === 1) return `(capture ${sources[0]})`;
  // The first variant that matches gives the value, so here their order counts.
  return variants
    .map(({ pattern, routes }, at) => patternText(normalField(pattern, routes, true)) + sources[at])
    .join();
}

function captureKey(name: string, routes: readonly RouteSite[]): string {
  const sources = routes.flatMap(({ route, tags, position }) => {
    const segment = capturePosition(route, name);
    if (segment < 0) return [];
    // A query has one PATH. Other fields may repeat, and there the route also picks which of them are read.
    const filter = isPathSlot(tags.at(-1), position) ? "" : normalRoute(route).text;
    return JSON.stringify([tags, position, segment, filter]);
  });
  return [...new Set(sources)].sort().join();
}

/** No other list can hold two values, so a property that is named http is never taken for the query. */
export function isPathSlot(tag: string | undefined, position: number): boolean {
  return tag === "http" && position === 1;
}

function normalField(pattern: FieldPattern, routes: readonly RouteSite[], isQuery: boolean): FieldPattern {
  if (pattern.kind === "not") return { kind: "not", operand: normalField(pattern.operand, routes, isQuery) };
  if (pattern.kind === "set") return fieldSet(pattern.members.map((member) => normalField(member, routes, isQuery)));
  const values = pattern.values.map((value) => normalValue(value, routes));
  // A query always has its own values, so (http (*) (*)) asks no more than (http).
  while (isQuery && isWildcard(values.at(-1))) values.pop();
  const isLink = isQuery && pattern.tag === "obo";
  const fields = pattern.fields.map((field) =>
    normalField(field, routes, isLink && field.kind === "list" && !rootShape("obo").fields.has(field.tag)),
  );
  return { kind: "list", tag: pattern.tag, values, fields: sorted(fields) };
}

function isWildcard(pattern: ValuePattern | undefined): boolean {
  return typeof pattern === "object" && pattern.kind === "wildcard";
}

function fieldSet(given: readonly FieldPattern[]): FieldPattern {
  const members = sorted(given.flatMap((member) => (member.kind === "set" ? member.members : member)));
  return members.length === 1 && members[0] ? members[0] : { kind: "set", members };
}

function normalValue(pattern: ValuePattern, routes: readonly RouteSite[]): ValuePattern {
  if (typeof pattern === "string") return pattern;
  switch (pattern.kind) {
    case "set": {
      const members = sorted(pattern.members.map((member) => normalValue(member, routes)));
      return members.length === 1 && members[0] ? members[0] : { kind: "set", members };
    }
    case "not":
      return { kind: "not", operand: normalValue(pattern.operand, routes) };
    case "route":
      return normalRoute(pattern);
    case "capture":
      return { kind: "capture", name: captureKey(pattern.name, routes) };
    case "range": {
      const bounds = [pattern.interval.start, pattern.interval.end].map((key) => printAtom(`=${key ?? ""}`));
      return { ...pattern, text: `(* range ${pattern.type} ${bounds.join(" ")})` };
    }
    default:
      return pattern;
  }
}

export function normalRoute(route: Route): Route {
  const parts = route.segments.map((segment) => (typeof segment === "string" ? segment : "*"));
  if (route.isOpen) parts.push("**");
  return { ...route, text: `/${parts.join("/")}` };
}

/** In order of their text, each once. */
function sorted<Pattern extends FieldPattern | ValuePattern>(patterns: readonly Pattern[]): readonly Pattern[] {
  if (patterns.length < 2) return patterns;
  const byText = new Map(patterns.map((pattern) => [patternText(pattern), pattern]));
  return [...byText].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, pattern]) => pattern);
}
