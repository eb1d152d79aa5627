import { checkedLimit } from "../base/bounds.js";
import { lessPermissive } from "../sexp/compare.js";
import { type Element, isList } from "../sexp/element.js";
import { canonicalText } from "../sexp/print.js";
import { DeepIndex, type RuleIndex, TagIndex } from "./rule-indexes.js";

/** Filing a rule again costs about as much as stepping over this many gaps. */
const GAPS_PER_REFILING = 256;

/** Rules in order. Indexes cannot forget, so a removed rule leaves a gap until the store is replaced. */
export class RuleStore {
  readonly counter = new RuleCounter();
  readonly #slots: (Element | undefined)[] = [];
  // Each index catches up only when it is asked, so unused ones cost nothing and a change of strategy rebuilds nothing.
  readonly #indexes: Record<"tag" | "deep", { readonly index: RuleIndex; filed: number }> = {
    tag: { index: new TagIndex(), filed: 0 },
    deep: { index: new DeepIndex(), filed: 0 },
  };
  readonly #slotsByText = new Map<string, number[]>();
  #slotsWithText = 0;
  #gaps = 0;
  #gapsMet = 0;

  constructor(rules: readonly Element[] = []) {
    for (const rule of rules) this.add(rule);
  }

  /** True when a new store of the same rules would pay for itself. */
  get needsRebuild(): boolean {
    return this.#gaps * 2 > this.#slots.length || this.#gapsMet > this.#slots.length * GAPS_PER_REFILING;
  }

  add(rule: Element): void {
    this.#slots.push(rule);
    this.counter.count(rule, 1);
  }

  remove(rule: Element): number {
    for (; this.#slotsWithText < this.#slots.length; this.#slotsWithText++) {
      const stored = this.#slots[this.#slotsWithText];
      if (stored === undefined) continue;
      const text = canonicalText(stored);
      const numbers = this.#slotsByText.get(text) ?? [];
      numbers.push(this.#slotsWithText);
      this.#slotsByText.set(text, numbers);
    }
    const text = canonicalText(rule);
    const numbers = this.#slotsByText.get(text) ?? [];
    this.#slotsByText.delete(text);
    for (const number of numbers) this.#slots[number] = undefined;
    this.#gaps += numbers.length;
    this.counter.count(rule, -numbers.length);
    return numbers.length;
  }

  rules(): Element[] {
    return this.#slots.filter((rule) => rule !== undefined);
  }

  matching(query: Element, { strategy, limit }: { strategy: Strategy; limit: number }): Element[] {
    const found: Element[] = [];
    for (const number of strategy === "scan" ? this.#slots.keys() : this.#upToDate(strategy).candidates(query)) {
      const rule = this.#slots[number];
      if (rule === undefined) this.#gapsMet++;
      else if (lessPermissive(query, rule) && found.push(rule) === limit) break;
    }
    return found;
  }

  #upToDate(strategy: "tag" | "deep"): RuleIndex {
    const state = this.#indexes[strategy];
    for (; state.filed < this.#slots.length; state.filed++) {
      const rule = this.#slots[state.filed];
      if (rule !== undefined) state.index.add(state.filed, rule);
    }
    return state.index;
  }
}

export const STRATEGIES = ["scan", "tag", "deep"] as const;
export type Strategy = (typeof STRATEGIES)[number];

export interface Thresholds {
  /** Fewer rules are scanned. Default 50. */
  readonly minRules?: number;
  /** `tag` needs this many distinct tags. Default 5. */
  readonly minTags?: number;
  /** `tag` allows this many rules for each tag on average, and as many rules that are star forms. Default 100. */
  readonly maxFanout?: number;
}

export interface RuleCounts {
  readonly rules: number;
  readonly listRules: number;
  readonly atomRules: number;
  readonly starRules: number;
  readonly uniqueTags: number;
  /** List rules for each tag. */
  readonly averageFanout: number;
}

export function withDefaults({ minRules = 50, minTags = 5, maxFanout = 100 }: Thresholds = {}): Required<Thresholds> {
  return {
    minRules: checkedLimit("minRules", minRules, 0),
    minTags: checkedLimit("minTags", minTags, 0),
    maxFanout: checkedLimit("maxFanout", maxFanout, 0),
  };
}

export function chooseStrategy(counts: RuleCounts, { minRules, minTags, maxFanout }: Required<Thresholds>): Strategy {
  if (counts.rules < minRules) return "scan";
  // A star form has no tag to be filed under, so `tag` would try each of them on every query.
  const isSelective = counts.averageFanout <= maxFanout && counts.starRules <= maxFanout;
  return counts.uniqueTags >= minTags && isSelective ? "tag" : "deep";
}

/** Keeps the counts up to date as rules come and go. */
class RuleCounter {
  readonly #byTag = new Map<string, number>();
  #lists = 0;
  #atoms = 0;
  #stars = 0;

  count(rule: Element, change: number): void {
    if (isList(rule)) {
      this.#lists += change;
      const total = (this.#byTag.get(rule.tag) ?? 0) + change;
      if (total === 0) this.#byTag.delete(rule.tag);
      else this.#byTag.set(rule.tag, total);
    } else if (typeof rule === "string") this.#atoms += change;
    else this.#stars += change;
  }

  counts(): RuleCounts {
    const uniqueTags = this.#byTag.size;
    return {
      rules: this.#lists + this.#atoms + this.#stars,
      listRules: this.#lists,
      atomRules: this.#atoms,
      starRules: this.#stars,
      uniqueTags,
      averageFanout: uniqueTags === 0 ? 0 : this.#lists / uniqueTags,
    };
  }
}
