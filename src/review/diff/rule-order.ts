// Of two rules that fire, the first gives the status, the message and the headers, so their order can be a change.

import type { PolicyData } from "../../policy/data/policy-data.js";
import type { Rule } from "../../policy/rules/rule.js";
import type { NormalRule } from "../cover/normal-rule.js";
import { DisjointProver } from "../overlap/disjoint.js";
import { OverlapIndex } from "../overlap/overlap-index.js";

/** A rule of the new policy, and the position that it had in the old. */
interface Ranked {
  readonly normal: NormalRule;
  readonly oldRank: number;
}

export interface Swap {
  readonly other: NormalRule;
  /** Where the rule now stands, seen from the other. */
  readonly side: "before" | "after";
}

/** Enough to compare every pair of a thousand rules. */
const FREE_STEPS = 16_000_000;
const STEPS_PER_RULE = 128;

/**
 * Takes rules in their new order. If two that answer differently have changed places, and may fire on one query, the
 * result has at least one of them.
 */
export function findSwaps(rules: readonly Ranked[], data: PolicyData): Map<NormalRule, Swap> {
  const ofEffect = (effect: Rule["effect"]): [NormalRule, Swap][] => {
    const deciding = rules.filter(({ normal: { rule } }) => rule.effect === effect && !rule.options.dryRun);
    return swapsAmong(
      deciding,
      new DisjointProver(effect, { data, steps: FREE_STEPS + STEPS_PER_RULE * deciding.length }),
    );
  };
  return new Map([...ofEffect("allow"), ...ofEffect("deny")]);
}

function swapsAmong(rules: readonly Ranked[], prover: DisjointProver): [NormalRule, Swap][] {
  const passed = new Map([...passedRules(rules, "after"), ...passedRules(rules.toReversed(), "before")]);
  const suspects = rules.filter((rule) => passed.has(rule));
  const index = new OverlapIndex(
    suspects.map(({ normal }) => normal.pattern),
    prover.root,
  );
  const asked = fewestToAsk(suspects);
  const swapOf = (rule: Ranked, at: number): Swap | undefined => {
    // Past the limit nothing can be proved, so any rule that it passed has to do.
    if (prover.stepsLeft <= 0) return passed.get(rule);
    const candidates = index.candidates(at);
    prover.stepsLeft -= candidates.length;
    for (const position of candidates) {
      const { normal: other, oldRank } = suspects[position] ?? rule;
      const keptOrder = position < at ? oldRank < rule.oldRank : oldRank > rule.oldRank;
      if (keptOrder || other.answerKey === rule.normal.answerKey) continue;
      if (!prover.areDisjoint(rule.normal.pattern, other.pattern))
        return { other, side: position < at ? "after" : "before" };
    }
    return undefined;
  };
  return suspects.flatMap((rule, at): [NormalRule, Swap][] => {
    const swap = asked.has(rule) ? swapOf(rule, at) : undefined;
    return swap ? [[rule.normal, swap]] : [];
  });
}

/** For each rule, one with another answer that now comes earlier in this list, and used not to. */
function passedRules(rules: readonly Ranked[], side: Swap["side"]): Map<Ranked, Swap> {
  const isFurther = (a: Ranked, b: Ranked): boolean =>
    side === "after" ? a.oldRank > b.oldRank : a.oldRank < b.oldRank;
  const passed = new Map<Ranked, Swap>();
  // The rule so far that stood furthest on, and the furthest of those with another answer than that one.
  let leader: Ranked | undefined;
  let runnerUp: Ranked | undefined;
  for (const rule of rules) {
    const rival = leader?.normal.answerKey === rule.normal.answerKey ? runnerUp : leader;
    if (rival && isFurther(rival, rule)) passed.set(rule, { other: rival.normal, side });
    if (leader === undefined || isFurther(rule, leader)) [leader, runnerUp] = [rule, rival];
    else if (rival === leader && (runnerUp === undefined || isFurther(rule, runnerUp))) runnerUp = rule;
  }
  return passed;
}

/** Each pair that matters has a rule that moved, and one without the commonest answer, so either set will do. */
function fewestToAsk(rules: readonly Ranked[]): Set<Ranked> {
  const unmoved = longestInOldOrder(rules);
  const counts = new Map<string, number>();
  for (const { normal } of rules) counts.set(normal.answerKey, (counts.get(normal.answerKey) ?? 0) + 1);
  const [commonest, count] = [...counts].reduce((most, entry) => (entry[1] > most[1] ? entry : most), ["", 0]);
  return new Set(
    rules.filter((rule) => (count > unmoved.size ? rule.normal.answerKey !== commonest : !unmoved.has(rule))),
  );
}

/** A longest increasing subsequence, by patience sorting. */
function longestInOldOrder(rules: readonly Ranked[]): Set<Ranked> {
  const ends: Ranked[] = [];
  const previous = new Map<Ranked, Ranked | undefined>();
  for (const rule of rules) {
    let low = 0;
    for (let high = ends.length; low < high; ) {
      const middle = (low + high) >> 1;
      if ((ends[middle]?.oldRank ?? 0) < rule.oldRank) low = middle + 1;
      else high = middle;
    }
    previous.set(rule, ends[low - 1]);
    ends[low] = rule;
  }
  const run = new Set<Ranked>();
  for (let rule = ends.at(-1); rule !== undefined; rule = previous.get(rule)) run.add(rule);
  return run;
}
