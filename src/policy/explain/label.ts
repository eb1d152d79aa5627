import type { Rule } from "../rules/rule.js";

export type RulePlace = Pick<Rule, "name" | "file" | "line">;

/** A bare rule is named for its place, so its name says nothing of which rule it is. */
export function isBare({ name, file, line }: RulePlace): boolean {
  return `${name}:`.startsWith(`${file}:${line}:`);
}

/** A rule's name and place, for people. */
export function ruleLabel(rule: RulePlace): string {
  return isBare(rule) ? rule.name : `${rule.name} (${rule.file}:${rule.line})`;
}
