import { chooseBranches } from "./choose-branches.js";
import type { Condition, Constraint } from "./condition.js";
import { type Branches, type Child, type Entry, type LeafEntry, Node } from "./node.js";

/** How often a rule may be copied into branches for each key that it has. This keeps the tree linear in size. */
const COPIES_PER_KEY = 16;
/** A condition with more keys is kept, as working it out at each split would cost more than its memory. */
const MAX_RECALLED_KEYS = 32;
const ENTRIES_PER_STEP = 64;

/**
 * Finds the few numbered items whose conditions a query may meet. Each node branches on whichever dimension best tells
 * its items apart, so a lookup takes about as long for a hundred thousand items as for a hundred.
 */
export class DiscriminationTree<Query> {
  readonly #root = new Node<Query>(undefined, []);
  readonly #overfull: Node<Query>[] = [];
  readonly #recall: ((item: number) => Condition<Query>) | undefined;

  /** `recall` gives the condition that an item was added with, so that the tree need not keep it. */
  constructor(recall?: (item: number) => Condition<Query>) {
    this.#recall = recall;
  }

  /**
   * Chooses an empty tree's first branching by a sample of the conditions that are to come. Each is then filed as it is
   * added, and need not be recalled for that.
   */
  chooseRoot(sample: readonly Condition<Query>[]): void {
    const entries = sample.flatMap((condition) => condition.map((all) => entryOf(0, all, condition.length)));
    this.#root.branches = chooseBranches(new Node(undefined, entries), (filed) => this.#open(filed));
  }

  /** The item can be found at once, and quickly after `settle`. */
  add(item: number, condition: Condition<Query>): void {
    for (const constraints of condition) {
      const entry = entryOf(item, constraints, condition.length);
      const isRecalled = this.#recall && condition.length === 1 && countKeys(constraints) <= MAX_RECALLED_KEYS;
      this.#place(this.#root, entry, isRecalled ? item : entry);
    }
  }

  /** Splits the leaves that have grown too large. It yields often, so that a caller can pause. */
  *settle(): Generator<void> {
    let steps = 0;
    for (let node = this.#overfull.pop(); node !== undefined; node = this.#overfull.pop()) {
      const { entries } = node;
      node.branches = chooseBranches(node, (filed) => this.#open(filed));
      if (node.branches === undefined) node.splitAt = entries.length * 2;
      else node.entries = [];
      for (const filed of entries) {
        if (node.branches !== undefined) this.#place(node, this.#open(filed), filed);
        if (++steps % ENTRIES_PER_STEP === 0) yield;
      }
    }
  }

  /** Frees what only further splits need. Nothing may be added afterwards. */
  *freeze(): Generator<void> {
    let steps = 0;
    for (const child of this.#children()) {
      if (typeof child !== "number" && child.branches === undefined) child.entries = child.entries.map(itemOf);
      if (++steps % ENTRIES_PER_STEP === 0) yield;
    }
  }

  /** Counts the nodes and the entries in them. */
  measure(): number {
    let size = 0;
    for (const child of this.#children()) size += 1 + (typeof child === "number" ? 1 : child.entries.length);
    return size;
  }

  /** In rising order, each once. No item whose condition holds is left out. */
  candidates(query: Query): number[] {
    const items: number[] = [];
    const pending: Child<Query>[] = [];
    for (let child: Child<Query> | undefined = this.#root; child !== undefined; child = pending.pop()) {
      if (typeof child === "number") {
        items.push(child);
      } else if (child.branches === undefined) {
        for (const filed of child.entries) items.push(itemOf(filed));
      } else {
        const { byKey, dimension, rest } = child.branches;
        byKey.collect(dimension.read(query), pending);
        if (rest !== undefined) pending.push(rest);
      }
    }
    return isRising(items) ? items : items.sort((a, b) => a - b).filter((item, at) => item !== items[at - 1]);
  }

  *#children(): Generator<Child<Query>> {
    const pending: Child<Query>[] = [this.#root];
    for (let child = pending.pop(); child !== undefined; child = pending.pop()) {
      yield child;
      if (typeof child === "number" || child.branches === undefined) continue;
      child.branches.byKey.collect(undefined, pending);
      if (child.branches.rest !== undefined) pending.push(child.branches.rest);
    }
  }

  #open(filed: LeafEntry<Query>): Entry<Query> {
    return typeof filed === "number" ? entryOf(filed, this.#recall?.(filed)[0] ?? [], 1) : filed;
  }

  /** `filed` is what a leaf gets for the entry. */
  #place(node: Node<Query>, entry: Entry<Query>, filed: LeafEntry<Query>): void {
    const { branches } = node;
    if (branches === undefined) {
      if (node.entries.push(filed) === node.splitAt) this.#overfull.push(node);
      return;
    }
    const placeUnder = (child: Child<Query> | undefined, held: LeafEntry<Query>): Child<Query> => {
      if (child === undefined) return typeof held === "number" ? held : new Node(node, [held]);
      if (typeof child === "number") return new Node(node, [child, held]);
      this.#place(child, entry, held);
      return child;
    };
    const keys = constraintOn(entry, branches)?.keys;
    if (keys === undefined || keys.length - 1 > entry.spareCopies) {
      branches.rest = placeUnder(branches.rest, filed);
      return;
    }
    entry.spareCopies -= keys.length - 1;
    for (const key of keys) {
      const child = branches.byKey.get(key);
      // Copies draw on one allowance, so they must be one object.
      const placed = placeUnder(child, keys.length > 1 ? entry : filed);
      if (placed !== child) branches.byKey.set(key, placed);
    }
  }
}

function countKeys<Query>(constraints: readonly Constraint<Query>[]): number {
  let count = 0;
  for (const { keys } of constraints) count += keys.length;
  return count;
}

function entryOf<Query>(item: number, constraints: readonly Constraint<Query>[], alternatives: number): Entry<Query> {
  // Alternatives share most of their keys, but each has at least one of its own.
  return { item, constraints, spareCopies: Math.ceil(countKeys(constraints) / alternatives) * COPIES_PER_KEY };
}

function itemOf<Query>(filed: LeafEntry<Query>): number {
  return typeof filed === "number" ? filed : filed.item;
}

function isRising(items: readonly number[]): boolean {
  for (let at = 1; at < items.length; at++) if ((items[at] ?? 0) <= (items[at - 1] ?? 0)) return false;
  return true;
}

function constraintOn<Query>(
  { constraints }: Entry<Query>,
  { dimension, occurrence }: Branches<Query>,
): Constraint<Query> | undefined {
  let skip = occurrence;
  for (const constraint of constraints) if (constraint.dimension === dimension && skip-- === 0) return constraint;
  return undefined;
}
