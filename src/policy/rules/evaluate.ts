import { encodeOctets } from "../../base/octets.js";
import { NONE, type Query } from "../../request/query.js";
import { matchField } from "../patterns/match.js";
import { highest, NO, type Outcome, YES } from "../patterns/outcome.js";
import { Scope, StepBudget } from "../patterns/scope.js";
import type { Rule } from "./rule.js";

export interface Verdict {
  /** The first deny that fires, else the first allow; none means that the request is denied by default. */
  readonly rule: Rule | undefined;
  /** The `(dry-run)` rules that fired. */
  readonly dryRuns: readonly Rule[];
}

export function matchRule({ pattern, variants }: Rule, query: Query): Outcome {
  if (variants === undefined) return matchField(pattern, query, new Scope(query, NONE));
  const steps = new StepBudget();
  return highest(variants, (variant) => matchField(variant.pattern, query, new Scope(query, variant.routes, steps)));
}

/** Tries the rules in the order given. */
export function evaluate(rules: Iterable<Rule>, query: Query): Verdict {
  const first: { allow?: Rule; deny?: Rule } = {};
  const dryRuns: Rule[] = [];
  for (const rule of rules) {
    const { dryRun } = rule.options;
    if (!dryRun && (first.deny ?? first[rule.effect]) !== undefined) continue;
    const outcome = matchRule(rule, query);
    if (rule.effect === "allow" ? outcome !== YES : outcome === NO) continue;
    if (dryRun) dryRuns.push(rule);
    else first[rule.effect] = rule;
  }
  return { rule: first.deny ?? first.allow, dryRuns };
}

export const SUBJECT_HEADER = "x-spocp-subject";
export const ACTORS_HEADER = "x-spocp-actors";

const UNCARRIABLE = /[^ -~]+|^ | $/g;
const UNCARRIABLE_IN_LIST = /[^ -~]+|[%,]|^ | $/g;

function percentEncode(text: string): string {
  return encodeOctets(text).toString("hex").toUpperCase().replace(/../g, "%$&");
}

/** Joins values for a header. `%` and `,` are encoded too, so that no two lists give the same text. */
export function headerList(values: readonly string[]): string {
  return values.map(listMember).join(",");
}

function listMember(value: string): string {
  return /^[\w.:@/-]*$/.test(value) ? value : value.replace(UNCARRIABLE_IN_LIST, percentEncode);
}

/**
 * Applies the `set-header` options of a rule that allowed the query. A `ref` that finds nothing certain sets nothing.
 */
export function applyHeaders(rule: Rule, query: Query, headers: Map<string, string>): void {
  if (rule.options.headers.length === 0) return;
  const matched = rule.variants?.find(
    ({ pattern, routes }) => matchField(pattern, query, new Scope(query, routes)) === YES,
  );
  const scope = new Scope(query, matched?.routes ?? NONE);
  for (const { name, value } of rule.options.headers) {
    if (typeof value === "string") {
      headers.set(name, value.replace(UNCARRIABLE, percentEncode));
      continue;
    }
    const found = [...scope.find(value.target).outcomes].flatMap(([text, outcome]) => (outcome === YES ? [text] : []));
    if (found.length > 0) headers.set(name, headerList(found));
  }
}
