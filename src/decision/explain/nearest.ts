import { matchField, matchValue } from "../../policy/patterns/match.js";
import { DOUBT, type Outcome, YES } from "../../policy/patterns/outcome.js";
import { type FieldPattern, fixedStartOf, type ListPattern, type ValuePattern } from "../../policy/patterns/pattern.js";
import { Scope } from "../../policy/patterns/scope.js";
import type { Rule } from "../../policy/rules/rule.js";
import { PathValue, type Query } from "../../request/query.js";

/** The alternative of a rule that comes closest to a query. */
export interface NearMatch {
  readonly rule: Rule;
  readonly pattern: ListPattern;
  readonly scope: Scope;
  readonly distance: number;
}

const MAX_NEAREST = 3;
/** A rule for another path is about something else, so that counts for more than a wrong method and a wrong group. */
const PATH_DISTANCE = 4;
const DOUBT_DISTANCE = 0.5;

/**
 * The allows that come closest to matching, nearest first. It tries every rule, so it is for people, not for traffic.
 */
export function nearestAllows(rules: readonly Rule[], query: Query): NearMatch[] {
  const ranked = rules
    .flatMap((rule) => (rule.effect === "allow" ? (nearMatchOf(rule, query) ?? []) : []))
    .sort((a, b) => a.distance - b.distance);
  const reach = (ranked[0]?.distance ?? 0) + 2;
  return ranked.slice(0, MAX_NEAREST).filter(({ distance }) => distance < reach);
}

/** Undefined if the rule is for another kind of query. */
export function nearMatchOf(rule: Rule, query: Query): NearMatch | undefined {
  let best: NearMatch | undefined;
  for (const variant of rule.variants ?? [{ pattern: rule.pattern, routes: [] }]) {
    const scope = new Scope(query, variant.routes);
    for (const pattern of wantedLists(variant.pattern).filter(({ tag }) => tag === query.tag)) {
      const distance = distanceOf(pattern, query, scope);
      if (best === undefined || distance < best.distance) best = { rule, pattern, scope, distance };
    }
  }
  return best;
}

/** Unlike `listsIn`, this leaves out the lists that a pattern looks against. */
function wantedLists(pattern: FieldPattern): ListPattern[] {
  if (pattern.kind === "list") return [pattern];
  return pattern.negates ? [] : pattern.operands.flatMap(wantedLists);
}

function distanceOf({ values, fields }: ListPattern, { root }: Query, scope: Scope): number {
  const cost = (outcome: Outcome, ifNo: number): number =>
    outcome === YES ? 0 : outcome === DOUBT ? DOUBT_DISTANCE : ifNo;
  let distance = 0;
  for (const [position, wanted] of values.entries()) {
    const value = root.values[position] ?? "";
    const ifNo = value instanceof PathValue ? PATH_DISTANCE - likeness(wanted, value.text) : 1;
    distance += cost(matchValue(wanted, value, scope), ifNo);
  }
  for (const field of fields) distance += cost(matchField(field, root, scope), 1);
  return distance;
}

/** The share of the path that the pattern's text starts with. */
function likeness(pattern: ValuePattern, path: string): number {
  const text = fixedStartOf(pattern);
  let shared = 0;
  while (shared < path.length && text[shared] === path[shared]) shared++;
  return shared / path.length;
}
