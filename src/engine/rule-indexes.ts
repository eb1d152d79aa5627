import { type Element, isList } from "../sexp/element.js";
import { type Condition, Conjunction, type Dimension, either } from "./index/condition.js";
import { DiscriminationTree } from "./index/discrimination-tree.js";

export interface RuleIndex {
  /** Numbers must rise from call to call. */
  add(number: number, rule: Element): void;
  /** In rising order. No rule that covers the query is left out. */
  candidates(query: Element): readonly number[];
}

/** A rule must cover every member of a set in the query, so any one member can stand for the set. */
function representative(element: Element | undefined): Element | undefined {
  return typeof element === "object" && element.kind === "set" ? element.elements[0] : element;
}

/** Files lists by their tag, and atoms by their text. */
export class TagIndex implements RuleIndex {
  readonly #byHead = new Map<string, number[]>();
  readonly #starForms: number[] = [];

  add(number: number, rule: Element): void {
    const head = headOf(rule);
    if (head === undefined) this.#starForms.push(number);
    else if (this.#byHead.has(head)) this.#byHead.get(head)?.push(number);
    else this.#byHead.set(head, [number]);
  }

  candidates(query: Element): readonly number[] {
    const head = headOf(representative(query) ?? query);
    const filed = (head === undefined ? undefined : this.#byHead.get(head)) ?? [];
    return this.#starForms.length === 0 ? filed : filed.concat(this.#starForms).sort((a, b) => a - b);
  }
}

function headOf(element: Element): string | undefined {
  if (typeof element === "string") return element;
  return element.kind === "list" ? element.tag : undefined;
}

/** Files rules by their tags, atoms, sets, prefixes and suffixes at any depth. */
export class DeepIndex implements RuleIndex {
  readonly #tree = new DiscriminationTree<Element>((number) => conditionOf(this.#rules[number] as Element, this.#root));
  readonly #rules: Element[] = [];
  readonly #root = new Position([]);
  #isSettled = true;

  add(number: number, rule: Element): void {
    this.#rules[number] = rule;
    this.#tree.add(number, conditionOf(rule, this.#root));
    this.#isSettled = false;
  }

  candidates(query: Element): readonly number[] {
    if (!this.#isSettled) Array.from(this.#tree.settle());
    this.#isSettled = true;
    return this.#tree.candidates(query);
  }
}

/** A place in an expression, with one dimension for a list's tag there and one for an atom. */
class Position {
  readonly tag: Dimension<Element> = { read: (query) => this.#read(query, "list") };
  readonly atom: Dimension<Element> = { read: (query) => this.#read(query, "atom") };
  readonly #path: readonly number[];
  readonly #children: Position[] = [];

  constructor(path: readonly number[]) {
    this.#path = path;
  }

  child(at: number): Position {
    this.#children[at] ??= new Position([...this.#path, at]);
    return this.#children[at];
  }

  #read(query: Element, wanted: "atom" | "list"): readonly string[] | undefined {
    let found = representative(query);
    for (const at of this.#path) {
      if (found === undefined || typeof found === "string") return [];
      if (!isList(found)) return undefined;
      found = representative(found.elements[at]);
    }
    if (found === undefined) return [];
    if (typeof found === "string") return wanted === "atom" ? [found] : [];
    if (!isList(found)) return undefined;
    return wanted === "list" ? [found.tag] : [];
  }
}

/** A list's later elements are left to the comparison. */
const MAX_INDEXED_ELEMENTS = 64;

function conditionOf(rule: Element, position: Position): Condition<Element> {
  const needs = new Conjunction<Element>();
  addNeeds(needs, rule, position);
  return needs.finish();
}

function addNeeds(needs: Conjunction<Element>, rule: Element, position: Position): void {
  if (typeof rule === "string" || rule.kind === "prefix" || rule.kind === "suffix") {
    needs.fit(position.atom, rule);
  } else if (rule.kind === "set") {
    needs.include(either(rule.elements.map((member) => conditionOf(member, position))));
  } else if (rule.kind === "list") {
    needs.fit(position.tag, rule.tag);
    for (const [at, element] of rule.elements.slice(0, MAX_INDEXED_ELEMENTS).entries())
      addNeeds(needs, element, position.child(at));
  }
}
