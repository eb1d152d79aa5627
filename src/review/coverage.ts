import { stepsOf } from "../decision/explain/explain.js";
import type { TestResult } from "../decision/policy-tests.js";
import type { RulePlace } from "../policy/rules/rule.js";
import type { Schedule } from "../policy/schedule.js";

/** A rule is reached when it decides a test's request or one of its links, or matches as a dry run. */
export function unreachedRules({ epochs }: Schedule, results: readonly TestResult[]): RulePlace[] {
  const keyOf = ({ file, name }: RulePlace): string => `${file}\0${name}`;
  const left = new Map(epochs.flatMap(({ rules }) => rules).map((rule) => [keyOf(rule), rule]));
  for (const { examined } of results) {
    for (const { rule, dryRuns } of examined.question ? stepsOf(examined.question) : []) {
      for (const reached of rule ? [rule, ...dryRuns] : dryRuns) left.delete(keyOf(reached));
    }
  }
  return [...left.values()].map(({ name, file, line }) => ({ name, file, line }));
}
