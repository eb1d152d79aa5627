import type { Rule } from "../../policy/rules/rule.js";
import { CoverIndex } from "../cover/cover-index.js";
import { type NormalRule, normalRule } from "../cover/normal-rule.js";

/** Each maps a rule to the one that covers it. */
interface IdleRules {
  /** Removing any or all of these changes no decision, status, message or header. */
  readonly redundant: ReadonlyMap<Rule, Rule>;
  /** Allows that never decide, because a deny fires whenever they match. */
  readonly shadowed: ReadonlyMap<Rule, Rule>;
  /** False if some rules were too alike to compare them all, so that there may be more. */
  readonly isExhaustive: boolean;
}

/** `rules` are in deciding order. Dry runs decide nothing and are there to be counted, so they take no part. */
export function findIdleRules(rules: readonly Rule[], onStep?: () => void): IdleRules {
  const live = rules
    .filter(({ options }) => !options.dryRun)
    .map((rule) => {
      onStep?.();
      return normalRule(rule);
    });
  const allows = live.filter(({ rule }) => rule.effect === "allow");
  const denies = live.filter(({ rule }) => rule.effect === "deny");
  const allowIndex = new CoverIndex(allows, { searches: allows.length, onStep });
  const denyIndex = new CoverIndex(denies, { searches: live.length, onStep });
  const redundantDenies = findRedundant(denies, denyIndex);
  const shadowed = new Map<Rule, Rule>();
  for (const allow of allows) {
    const deny = denyIndex.find(allow)?.rule;
    if (deny !== undefined) shadowed.set(allow.rule, redundantDenies.get(deny) ?? deny);
  }
  const redundantAllows = [...findRedundant(allows, allowIndex)].filter(([rule]) => !shadowed.has(rule));
  return {
    redundant: new Map([...redundantDenies, ...redundantAllows]),
    shadowed,
    isExhaustive: allowIndex.isExhaustive && denyIndex.isExhaustive,
  };
}

/** Among rules of one effect. */
function findRedundant(normals: readonly NormalRule[], index: CoverIndex): Map<Rule, Rule> {
  // A run is a stretch of rules that answer alike, so it does not matter which of them decides.
  const runs = new Map<NormalRule, number>();
  let run = 0;
  normals.forEach((normal, at) => {
    if (normal.answerKey !== normals[at - 1]?.answerKey) run++;
    runs.set(normal, run);
  });
  // Each is taken out in favour of one that is still there, so all can go together. Of equals, the first stays.
  const removed = new Map<Rule, Rule>();
  for (const normal of normals.toReversed()) {
    const ownRun = runs.get(normal) ?? 0;
    const cover = index.find(
      normal,
      (wider) =>
        wider !== normal &&
        !removed.has(wider.rule) &&
        (runs.get(wider) ?? 0) <= ownRun &&
        ownsHeadersOf(wider.rule, normal.rule),
    );
    if (cover !== undefined) removed.set(normal.rule, cover.rule);
  }
  // Name a rule that stays.
  for (const [rule, wider] of [...removed].reverse()) removed.set(rule, removed.get(wider) ?? wider);
  return removed;
}

/** Even a rule that never decides keeps clients from forging the headers that it names. */
function ownsHeadersOf(wider: Rule, rule: Rule): boolean {
  return rule.options.headers.every(({ name }) => wider.options.headers.some((header) => header.name === name));
}
