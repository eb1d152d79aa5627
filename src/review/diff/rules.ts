import type { PolicyData } from "../../policy/data/policy-data.js";
import { isBare, type Rule, ruleText } from "../../policy/rules/rule.js";
import { printAtom } from "../../sexp/print.js";
import { append, CoverIndex } from "../cover/cover-index.js";
import { covers, type NormalRule, normalRule } from "../cover/normal-rule.js";
import { findSwaps, type Swap } from "./rule-order.js";

interface RuleVersion {
  readonly name: string;
  readonly effect: Rule["effect"];
  readonly file: string;
  readonly line: number;
  readonly text: string;
}

export interface RuleChange {
  readonly kind: "rule";
  readonly name: string;
  /** `widened` and `narrowed` speak of what the pattern matches. */
  readonly change: "added" | "removed" | "widened" | "narrowed" | "renamed" | "changed" | "moved";
  /** Which way this change can move what the policy allows. Other rules may keep it from moving at all. */
  readonly access: "more" | "less" | "same" | "unknown";
  /** Which parts of the rule differ. */
  readonly parts: readonly ("name" | "effect" | "pattern" | "dry-run" | "options")[];
  readonly before?: RuleVersion;
  readonly after?: RuleVersion;
  /** For `moved`: a rule with another answer that it has changed places with, and on which side of that it now stands. */
  readonly passed?: RuleVersion & { readonly side: Swap["side"] };
}

type Direction = "same" | "widened" | "narrowed" | "changed";

/** In the order of the new rules, and then those that are gone. `data` is the new policy's. */
export function diffRules(before: readonly Rule[], after: readonly Rule[], data: PolicyData): RuleChange[] {
  const olds = before.map(normalRule);
  const pairing = new Pairing(olds, after.map(normalRule));
  pairing.byKey(({ rule }) => (isBare(rule) ? undefined : rule.name));
  pairing.byKey((normal) => (isBare(normal.rule) ? wholeKey(normal) : undefined));
  pairing.byKey(wholeKey);
  pairing.byKey(({ patternKey }) => patternKey);
  pairing.bareByCover();
  const oldRanks = new Map(olds.map((old, rank) => [old, rank]));
  const kept = pairing.after.flatMap((normal) => {
    const old = pairing.olds.get(normal);
    // A rule that was of another kind had no place among those that it now vies with.
    return old && weightOf(old.rule) === weightOf(normal.rule) ? { normal, oldRank: oldRanks.get(old) ?? 0 } : [];
  });
  const swaps = findSwaps(kept, data);
  return [
    ...pairing.after.flatMap((now) => {
      const old = pairing.olds.get(now);
      if (old === undefined) return lone("added", now.rule);
      const swap = swaps.get(now);
      return [compare(old, now) ?? [], swap ? moved(old.rule, now.rule, swap) : []].flat();
    }),
    ...[...pairing.unpairedOld].map(({ rule }) => lone("removed", rule)),
  ];
}

function wholeKey({ rule, patternKey, answerKey }: NormalRule): string {
  return `${rule.effect} ${rule.options.dryRun} ${answerKey} ${patternKey}`;
}

/** Works out which old rule each new one was. */
class Pairing {
  readonly after: readonly NormalRule[];
  readonly olds = new Map<NormalRule, NormalRule>();
  readonly unpairedOld: Set<NormalRule>;
  readonly #unpairedNew: Set<NormalRule>;

  constructor(before: readonly NormalRule[], after: readonly NormalRule[]) {
    this.after = withoutBareCopies(after);
    this.unpairedOld = new Set(withoutBareCopies(before));
    this.#unpairedNew = new Set(this.after);
  }

  byKey(keyOf: (normal: NormalRule) => string | undefined): void {
    const waiting = new Map<string, NormalRule[]>();
    for (const old of [...this.unpairedOld].reverse()) {
      const key = keyOf(old);
      if (key !== undefined) append(waiting, key, old);
    }
    for (const now of this.#unpairedNew) {
      const key = keyOf(now);
      this.#pair(key === undefined ? undefined : waiting.get(key)?.pop(), now);
    }
  }

  /** An edited bare rule has no name to be known by, so it is taken for the one that it covers or is covered by. */
  bareByCover(): void {
    const bare = (rules: Set<NormalRule>): NormalRule[] => [...rules].filter(({ rule }) => isBare(rule));
    const [olds, news] = [bare(this.unpairedOld), bare(this.#unpairedNew)];
    const oldIndex = new CoverIndex(olds, { searches: news.length });
    const newIndex = new CoverIndex(news, { searches: olds.length });
    const isFreeOld = (old: NormalRule): boolean => this.unpairedOld.has(old);
    const isFreeNew = (now: NormalRule): boolean => this.#unpairedNew.has(now);
    for (const old of olds) this.#pair(old, newIndex.find(old, isFreeNew));
    for (const now of news.filter(isFreeNew)) this.#pair(oldIndex.find(now, isFreeOld), now);
  }

  #pair(old: NormalRule | undefined, now: NormalRule | undefined): void {
    if (old === undefined || now === undefined) return;
    this.olds.set(now, old);
    this.unpairedOld.delete(old);
    this.#unpairedNew.delete(now);
  }
}

/** Loading collapses bare rules only if they are spelt alike, and a new spelling must be no change. */
function withoutBareCopies(rules: readonly NormalRule[]): NormalRule[] {
  const seen = new Set<string>();
  const isFirst = (key: string): boolean => seen.size < seen.add(key).size;
  return rules.filter((normal) => !isBare(normal.rule) || isFirst(wholeKey(normal)));
}

function versionOf(rule: Rule): RuleVersion {
  const { name, effect, file, line } = rule;
  const body = ruleText(rule).slice(effect.length + 1);
  return { name, effect, file, line, text: isBare(rule) ? body : `(${effect} ${printAtom(name)} ${body})` };
}

function lone(change: "added" | "removed", rule: Rule): RuleChange {
  const { name } = rule;
  return change === "added"
    ? { kind: "rule", name, change, access: accessOf(weightOf(rule)), parts: [], after: versionOf(rule) }
    : { kind: "rule", name, change, access: accessOf(-weightOf(rule)), parts: [], before: versionOf(rule) };
}

function moved(old: Rule, now: Rule, { other, side }: Swap): RuleChange {
  const [before, after, passed] = [versionOf(old), versionOf(now), { ...versionOf(other.rule), side }];
  return { kind: "rule", name: now.name, change: "moved", access: "same", parts: [], before, after, passed };
}

function compare(old: NormalRule, now: NormalRule): RuleChange | undefined {
  const direction = directionOf(old, now);
  const differs = {
    name: old.rule.name !== now.rule.name && !(isBare(old.rule) && isBare(now.rule)),
    effect: old.rule.effect !== now.rule.effect,
    pattern: direction !== "same",
    "dry-run": old.rule.options.dryRun !== now.rule.options.dryRun,
    options: old.answerKey !== now.answerKey,
  };
  const parts = (["name", "effect", "pattern", "dry-run", "options"] as const).filter((part) => differs[part]);
  if (parts.length === 0) return undefined;
  const isRenamed = differs.name && parts.length === 1;
  const isOtherKind = differs.effect || differs["dry-run"];
  return {
    kind: "rule",
    name: now.rule.name,
    change: isRenamed ? "renamed" : direction === "same" || isOtherKind ? "changed" : direction,
    access: accessAfter(direction, { was: weightOf(old.rule), is: weightOf(now.rule) }),
    parts,
    before: versionOf(old.rule),
    after: versionOf(now.rule),
  };
}

function directionOf(old: NormalRule, now: NormalRule): Direction {
  if (covers(now, old)) return covers(old, now) ? "same" : "widened";
  return covers(old, now) ? "narrowed" : "changed";
}

/** What a match does to access: 1 gives it, -1 takes it away. */
function weightOf({ effect, options }: Rule): number {
  return options.dryRun ? 0 : effect === "allow" ? 1 : -1;
}

function accessOf(shift: number): RuleChange["access"] {
  return shift === 0 ? "same" : shift > 0 ? "more" : "less";
}

function accessAfter(direction: Direction, { was, is }: { was: number; is: number }): RuleChange["access"] {
  if (was !== is || is === 0 || direction === "same") return accessOf(is - was);
  return direction === "changed" ? "unknown" : accessOf(direction === "widened" ? is : -is);
}
