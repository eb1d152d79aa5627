import { checkedLimit } from "../base/bounds.js";
import { type Element, isList } from "../sexp/element.js";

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
export class RuleCounter {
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
