import { Pacer } from "../../base/pacer.js";

/** The positions in `names` of those that have each text. */
export type Postings = ReadonlyMap<string, readonly number[]>;

/** The texts to find a name by. */
export type TextReader = (name: string) => readonly string[];

/** So many names are sorted in one go. */
const RUN_LENGTH = 4096;
/** So many are indexed between two readings of the clock, each of which costs as much as a name. */
const BATCH_LENGTH = 128;

/** The names of one kind that a search can find. It indexes and sorts them only as far as searches need. */
export class NameIndex {
  /** Each once, in no order. */
  readonly names: readonly string[];
  readonly #postings = new Map<string, Promise<Postings>>();
  #order: Promise<readonly number[]> | undefined;

  constructor(names: readonly string[]) {
    this.names = names;
  }

  /** They are kept under `key` for good, so keys must come from the policy, never from a request. */
  postings(key: string, makeReader: () => TextReader): Promise<Postings> {
    const postings = this.#postings.get(key) ?? this.#index(makeReader());
    this.#postings.set(key, postings);
    return postings;
  }

  /** In order, the names that sort after `after` and have a 1 at their position in `marks`. */
  async inOrder(marks: Uint8Array, after: string | undefined): Promise<Iterable<string>> {
    const few: number[] = [];
    for (let at = marks.indexOf(1); at >= 0 && few.length <= RUN_LENGTH; at = marks.indexOf(1, at + 1)) few.push(at);
    if (few.length <= RUN_LENGTH) return this.#marked(await this.#sorted(few), marks, after);
    // All are sorted once, so that each page of a long result need not sort it again.
    this.#order ??= this.#sorted([...this.names.keys()]);
    return this.#marked(await this.#order, marks, after);
  }

  async #index(textsOf: TextReader): Promise<Postings> {
    const postings = new Map<string, number[]>();
    const pacer = new Pacer();
    for (let start = 0; start < this.names.length; start += BATCH_LENGTH) {
      addPostings(postings, this.names.slice(start, start + BATCH_LENGTH).map(textsOf), start);
      if (pacer.isDue()) await pacer.pause();
    }
    return postings;
  }

  /** A merge sort, because one call of `sort` on many names would hold up every request. */
  async #sorted(positions: number[], pacer = new Pacer()): Promise<number[]> {
    const byName = (a: number, b: number): number => (this.#nameAt(a) < this.#nameAt(b) ? -1 : 1);
    if (positions.length <= RUN_LENGTH) return positions.sort(byName);
    const left = await this.#sorted(positions.slice(0, positions.length >> 1), pacer);
    const right = await this.#sorted(positions.slice(positions.length >> 1), pacer);
    if (pacer.isDue()) await pacer.pause();
    // The engine's sort finds the two runs and merges them in one pass.
    return left.concat(right).sort(byName);
  }

  *#marked(order: readonly number[], marks: Uint8Array, after: string | undefined): Generator<string> {
    let start = 0;
    for (let end = order.length; after !== undefined && start < end; ) {
      const middle = (start + end) >> 1;
      if (this.#nameAt(order[middle] ?? 0) <= after) start = middle + 1;
      else end = middle;
    }
    for (let at = start; at < order.length; at++) {
      const position = order[at] ?? 0;
      if (marks[position] === 1) yield this.#nameAt(position);
    }
  }

  #nameAt(position: number): string {
    return this.names[position] ?? "";
  }
}

function addPostings(postings: Map<string, number[]>, batch: readonly (readonly string[])[], start: number): void {
  batch.forEach((texts, offset) => {
    for (const text of texts) {
      const positions = postings.get(text);
      if (positions === undefined) postings.set(text, [start + offset]);
      else positions.push(start + offset);
    }
  });
}
