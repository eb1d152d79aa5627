import { NONE, type Query } from "../../request/query.js";
import { Effort } from "./effort.js";
import { matchField } from "./match.js";
import { highest, NO, type Outcome, YES } from "./outcome.js";
import { Scope } from "./references.js";
import type { Rule } from "./rule.js";

export interface Verdict {
  /** The first deny that fires, else the first allow; none means that the request is denied by default. */
  readonly rule: Rule | undefined;
  /** The `(dry-run)` rules that fired. */
  readonly dryRuns: readonly Rule[];
}

export function matchRule({ pattern, variants }: Rule, query: Query): Outcome {
  if (variants === undefined) return matchField(pattern, query, new Scope(query, NONE));
  const effort = new Effort();
  return highest(variants, (variant) => matchField(variant.pattern, query, new Scope(query, variant.routes, effort)));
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
