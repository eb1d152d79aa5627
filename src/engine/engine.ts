import { checkedChoice } from "../base/bounds.js";
import type { Element, List, StarForm } from "../sexp/element.js";
import { parse } from "../sexp/parse.js";
import { verified, verifiedQuery, verifiedRules } from "../sexp/verify.js";
import {
  chooseStrategy,
  type RuleCounts,
  RuleStore,
  STRATEGIES,
  type Strategy,
  type Thresholds,
  withDefaults,
} from "./rule-store.js";

/** Canonical or advanced text, or an element. A string is always text: give a lone atom as `toCanonical(atom)`. */
export type Expression = string | Uint8Array | List | StarForm;

export interface EngineOptions {
  readonly thresholds?: Thresholds;
  /** Use this one, whatever the rules are like. */
  readonly strategy?: Strategy;
}

export interface EngineStats extends RuleCounts {
  readonly strategy: Strategy;
  readonly forced: boolean;
}

/** Plain SPOCP: a query is allowed when it is `<=` some rule. What is not well formed throws a `SexpError`. */
export class Engine {
  readonly #thresholds: Required<Thresholds>;
  #forced: Strategy | undefined;
  #store = new RuleStore();

  constructor({ thresholds, strategy }: EngineOptions = {}) {
    this.#thresholds = withDefaults(thresholds);
    this.forceStrategy(strategy);
  }

  /** The number of rules, with each copy counted. */
  get size(): number {
    return this.#store.counter.counts().rules;
  }

  add(rule: Expression): void {
    this.#store.add(verified(read(rule)));
  }

  /** Adds all of the elements, or none. Strings among them are atoms. */
  addAll(rules: Iterable<Element>): void {
    for (const rule of verifiedRules(rules)) this.#store.add(rule);
  }

  /** Removes every rule with the same canonical form, and returns how many there were. */
  remove(rule: Expression): number {
    const removed = this.#store.remove(verified(read(rule)));
    this.#rebuildIfNeeded();
    return removed;
  }

  query(query: Expression): boolean {
    return this.#matching(query, 1).length > 0;
  }

  /** The rules that allow the query, in the order that they were added. */
  findMatching(query: Expression): Element[] {
    return this.#matching(query, Number.POSITIVE_INFINITY);
  }

  clear(): void {
    this.#store = new RuleStore();
  }

  export(): Element[] {
    return this.#store.rules();
  }

  /** Replaces the rules, unless one of the new ones is bad. Strings among them are atoms. */
  import(rules: Iterable<Element>): void {
    this.#store = new RuleStore(verifiedRules(rules));
  }

  stats(): EngineStats {
    return { ...this.#store.counter.counts(), strategy: this.#strategy(), forced: this.#forced !== undefined };
  }

  /** `undefined` hands the choice back to the engine. */
  forceStrategy(strategy: Strategy | undefined): void {
    this.#forced = strategy === undefined ? undefined : checkedChoice("strategy", strategy, STRATEGIES);
  }

  #strategy(): Strategy {
    return this.#forced ?? chooseStrategy(this.#store.counter.counts(), this.#thresholds);
  }

  #matching(query: Expression, limit: number): Element[] {
    const element = verifiedQuery(read(query));
    this.#rebuildIfNeeded();
    return this.#store.matching(element, { strategy: this.#strategy(), limit });
  }

  #rebuildIfNeeded(): void {
    if (this.#store.needsRebuild) this.#store = new RuleStore(this.#store.rules());
  }
}

function read(expression: Expression): Element {
  return typeof expression === "string" || expression instanceof Uint8Array ? parse(expression) : expression;
}
