import type { Constraint, Dimension } from "./condition.js";
import type { KeyTable } from "./key-table.js";

/** Trying this many rules costs about as much as one more branch. */
const LEAF_SIZE = 2;

/** One alternative of a rule's condition. */
export interface Entry<Query> {
  readonly item: number;
  readonly constraints: readonly Constraint<Query>[];
  spareCopies: number;
}

/** An entry as a leaf holds it. A number stands for the only entry of that item, which is worked out again if needed. */
export type LeafEntry<Query> = Entry<Query> | number;

/** A number is a leaf that holds just that. Most leaves of a large tree are such, and take no memory of their own. */
export type Child<Query> = Node<Query> | number;

export interface Branches<Query> {
  readonly dimension: Dimension<Query>;
  /** Which of an entry's constraints on that dimension counts here: earlier ones were used further up. */
  readonly occurrence: number;
  readonly byKey: KeyTable<Child<Query>>;
  /** The entries that do not constrain the dimension. Every lookup goes here too. */
  rest: Child<Query> | undefined;
}

export class Node<Query> {
  readonly parent: Node<Query> | undefined;
  entries: LeafEntry<Query>[];
  branches: Branches<Query> | undefined = undefined;
  /** The size at which to try a split. It doubles when none helps, so tries cost linear time in all. */
  splitAt = LEAF_SIZE + 1;

  constructor(parent: Node<Query> | undefined, entries: LeafEntry<Query>[]) {
    this.parent = parent;
    this.entries = entries;
  }
}
