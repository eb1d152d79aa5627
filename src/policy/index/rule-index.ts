import type { Condition } from "../../engine/index/condition.js";
import { DiscriminationTree } from "../../engine/index/discrimination-tree.js";
import type { Pacer } from "../pacer.js";
import type { Query } from "../query/list.js";
import type { Rule } from "../rules/rule.js";
import { fieldCondition } from "./conditions.js";
import { Place } from "./dimensions.js";

/** Narrows a policy down to the rules that a query could match or leave in doubt. */
export interface RuleIndex {
  /** In deciding order. */
  candidates(query: Query): Rule[];
}

export async function indexRules(rules: readonly Rule[], pacer: Pacer): Promise<RuleIndex> {
  const root = new Place();
  const conditionOf = (number: number): Condition<Query> =>
    fieldCondition((rules[number] as Rule).pattern, root, "root");
  const tree = new DiscriminationTree(conditionOf);
  function* build(): Generator<void> {
    for (let number = 0; number < rules.length; number++) {
      tree.add(number, conditionOf(number));
      if (number % 16 === 0) yield;
    }
    yield* tree.settle();
    yield* tree.freeze();
  }
  for (const _step of build()) if (pacer.isDue()) await pacer.pause();
  return { candidates: (query) => tree.candidates(query).map((number) => rules[number] as Rule) };
}
