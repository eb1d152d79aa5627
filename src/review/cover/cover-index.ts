import type { Condition, Dimension } from "../../engine/index/condition.js";
import { DiscriminationTree } from "../../engine/index/discrimination-tree.js";
import { QueryPlace } from "../../policy/patterns/dimensions.js";
import {
  alternativesOf,
  type FieldPattern,
  type ListPattern,
  type Pattern,
  patternText,
  type ValuePattern,
} from "../../policy/patterns/pattern.js";
import { fieldCondition } from "../../policy/rule-index.js";
import { isPathSlot } from "../../request/fields/queries.js";
import { NONE, PathValue, Query, type QueryList } from "../../request/query.js";
import { covers, type NormalRule } from "./normal-rule.js";

/** Enough to compare every pair of a thousand rules. */
const FREE_COMPARISONS = 1_000_000;
const LEAST_COMPARISONS_PER_SEARCH = 24;
/** Listing a candidate costs far less than comparing it. */
const LISTINGS_PER_COMPARISON = 16;

/** Finds a rule that covers a given one. Its work is capped for each search, so it stays linear on any policy. */
export class CoverIndex {
  /** False once a search has given up with candidates left. */
  isExhaustive = true;
  readonly #tree = new DiscriminationTree<Query>();
  /** Rules that the tree cannot tell apart, such as those that differ only in a range, share one of its items. */
  readonly #buckets: NormalRule[][] = [];
  readonly #byPattern = new Map<string, NormalRule[]>();
  readonly #counts = new MemberCounts();
  readonly #allowance: number;
  readonly #onStep: (() => void) | undefined;
  #listingsLeft: number;

  constructor(rules: readonly NormalRule[], { searches, onStep }: { searches: number; onStep?: () => void }) {
    this.#onStep = onStep;
    this.#allowance = Math.max(LEAST_COMPARISONS_PER_SEARCH, FREE_COMPARISONS / searches);
    this.#listingsLeft = this.#allowance * searches * LISTINGS_PER_COMPARISON;
    const root = new QueryPlace();
    const dimensions = new Map<Dimension<Query>, number>();
    const bySignature = new Map<string, NormalRule[]>();
    for (const normal of rules) {
      onStep?.();
      append(this.#byPattern, normal.patternKey, normal);
      this.#counts.add(normal.pattern);
      const condition = fieldCondition(normal.pattern, root);
      const bucket = append(bySignature, signatureOf(condition, dimensions), normal);
      if (bucket.length === 1) this.#tree.add(this.#buckets.push(bucket) - 1, condition);
    }
    for (const _ of this.#tree.settle()) onStep?.();
  }

  find(narrower: NormalRule, accepts: (wider: NormalRule) => boolean = () => true): NormalRule | undefined {
    this.#onStep?.();
    if (this.#buckets.length === 0) return undefined;
    const [equal] = this.#byPattern.get(narrower.patternKey) ?? [];
    if (equal !== undefined && accepts(equal)) return equal;
    if (this.#listingsLeft < 0) return this.#giveUp();
    const witness = witnessOf(narrower.pattern, this.#counts);
    const buckets = (witness ? this.#tree.candidates(witness) : []).map((item) => this.#buckets[item] ?? []);
    this.#listingsLeft -= buckets.length;
    let left = this.#allowance;
    // A crowd of lookalikes must not hide the one broad rule beside them.
    for (const bucket of buckets.sort((a, b) => a.length - b.length)) {
      for (let step = 0; step < bucket.length; step++) {
        if (left-- <= 0) return this.#giveUp();
        // From both ends, where the widest of a sorted series is.
        const wider = bucket.at(step % 2 === 0 ? step / 2 : -(step + 1) / 2);
        if (wider !== undefined && accepts(wider) && covers(wider, narrower)) return wider;
      }
    }
    return undefined;
  }

  #giveUp(): undefined {
    this.isExhaustive = false;
  }
}

/** Gives the list that the item was added to. */
export function append<Item>(lists: Map<string, Item[]>, key: string, item: Item): Item[] {
  const list = lists.get(key) ?? [];
  if (list.push(item) === 1) lists.set(key, list);
  return list;
}

function signatureOf(condition: Condition<Query>, numbers: Map<Dimension<Query>, number>): string {
  const numberOf = (dimension: Dimension<Query>): number | undefined =>
    numbers.get(dimension) ?? numbers.set(dimension, numbers.size).get(dimension);
  return JSON.stringify(condition.map((all) => all.map(({ dimension, keys }) => [numberOf(dimension), keys])));
}

/** Stands for any text. It is an address, as the index tries every block for a text that is none. */
const ANYTHING = "::";

/** How often each member of a set occurs. A witness takes the rarest, which the fewest rules can cover. */
class MemberCounts {
  readonly #counts = new Map<string, number>();

  add(pattern: Pattern): void {
    if (typeof pattern === "string") return;
    if (pattern.kind === "list") {
      for (const value of pattern.values) this.add(value);
      for (const field of pattern.fields) this.add(field);
    } else {
      for (const member of alternativesOf(pattern) ?? NONE) {
        const text = patternText(member);
        this.#counts.set(text, (this.#counts.get(text) ?? 0) + 1);
        this.add(member);
      }
    }
  }

  rarest<Member extends Pattern>(members: readonly Member[]): Member {
    const count = (member: Member): number => this.#counts.get(patternText(member)) ?? 0;
    return members.reduce((rarest, member) => (count(member) < count(rarest) ? member : rarest));
  }
}

/** A made-up query that meets the index's conditions for a pattern, and so for every pattern that covers it. */
function witnessOf(pattern: FieldPattern, counts: MemberCounts): Query | undefined {
  const [root] = chosenList(pattern, counts);
  return root && new Query(root.tag, witnessList(root, counts));
}

function chosenList(pattern: FieldPattern, counts: MemberCounts): readonly ListPattern[] {
  if (pattern.kind === "list") return [pattern];
  return pattern.alternatives ? chosenList(counts.rarest(pattern.alternatives), counts) : NONE;
}

function witnessList({ tag, values, fields }: ListPattern, counts: MemberCounts): QueryList {
  const lists = fields.flatMap((field) => chosenList(field, counts));
  return {
    reading: "facts",
    values: values.map((value, position) => {
      const text = witnessText(value, counts);
      return isPathSlot(tag, position) ? new PathValue(text) : text;
    }),
    fields: (wanted) => lists.filter((list) => list.tag === wanted).map((list) => witnessList(list, counts)),
    tags: () => lists.map((list) => list.tag),
  };
}

function witnessText(pattern: ValuePattern, counts: MemberCounts): string {
  if (typeof pattern === "string") return pattern;
  if (pattern.kind === "value") return pattern.example() ?? ANYTHING;
  return pattern.alternatives ? witnessText(counts.rarest(pattern.alternatives), counts) : ANYTHING;
}
