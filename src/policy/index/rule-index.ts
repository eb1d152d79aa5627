import type { Pacer } from "../../base/pacer.js";
import { sampleOf } from "../../engine/index/choose-branches.js";
import type { Condition } from "../../engine/index/condition.js";
import { DiscriminationTree } from "../../engine/index/discrimination-tree.js";
import type { Query } from "../../request/query.js";
import type { Rule } from "../rules/rule.js";
import { fieldCondition } from "./conditions.js";
import { Place } from "./dimensions.js";

const MANY_RULES = 100;

/** Narrows a policy down to the rules that a query could match or leave in doubt. */
export interface RuleIndex {
  /** In deciding order. */
  candidates(query: Query): Rule[];
}

export async function indexRules(rules: readonly Rule[], pacer: Pacer): Promise<RuleIndex> {
  const root = new Place();
  const conditionOf = ({ pattern }: Rule): Condition<Query> => fieldCondition(pattern, root, "root");
  const tree = new DiscriminationTree((number) => conditionOf(rules[number] as Rule));
  function* build(): Generator<void> {
    if (rules.length >= MANY_RULES) tree.foresee(sampleOf(rules).map(conditionOf));
    let number = 0;
    for (const rule of rules) {
      tree.add(number, conditionOf(rule));
      if (number++ % 16 === 0) yield;
    }
    yield* tree.settle();
    yield* tree.freeze();
  }
  for (const _step of build()) if (pacer.isDue()) await pacer.pause();
  return { candidates: (query) => tree.candidates(query).map((number) => rules[number] as Rule) };
}
