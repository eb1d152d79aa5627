/** One thing that can be read from a query, such as its host, or the second segment of its path. */
export interface Dimension<Query> {
  /** The query's texts there; undefined if it might have any. */
  read(query: Query): readonly string[] | undefined;
  /** Reading it is real work, such as parsing a body, so the index asks every other dimension first. */
  readonly isCostly?: boolean;
}

/** An exact text, or a well-formed prefix or suffix. */
export type Key = string | { readonly kind: "prefix" | "suffix"; readonly value: string };

/** Holds when one of the query's texts on the dimension fits one of the keys. */
export interface Constraint<Query> {
  readonly dimension: Dimension<Query>;
  readonly keys: readonly Key[];
}

/**
 * What a query must be like for a rule to have any chance: all the constraints of some one alternative must hold.
 * Leaving a constraint out is always safe, as it only makes the rule a candidate more often.
 */
export type Condition<Query> = readonly (readonly Constraint<Query>[])[];

export const ALWAYS: Condition<unknown> = [[]];

const MAX_PRODUCT = 16;
const MAX_CONSTRAINTS = 64;

/** Gathers what must all hold. Most of it leaves no choice, and goes into one row without being copied. */
export class Conjunction<Query> {
  readonly #certain: Constraint<Query>[] = [];
  #choices: Condition<Query> = ALWAYS;

  fit(dimension: Dimension<Query>, key: Key): void {
    // A prefix or suffix of raw bytes can end inside a character, where comparing strings would miss it.
    if (typeof key === "string" || key.value.isWellFormed()) this.#add({ dimension, keys: [key] });
  }

  fitAny(dimension: Dimension<Query>, texts: readonly string[]): void {
    this.#add({ dimension, keys: texts });
  }

  include(condition: Condition<Query>): void {
    if (condition.length === 1) for (const constraint of condition[0] ?? []) this.#add(constraint);
    else this.#choices = both(this.#choices, condition);
  }

  finish(): Condition<Query> {
    return both([this.#certain], this.#choices);
  }

  #add(constraint: Constraint<Query>): void {
    if (this.#certain.length < MAX_CONSTRAINTS) this.#certain.push(constraint);
  }
}

function both<Query>(a: Condition<Query>, b: Condition<Query>): Condition<Query> {
  if (a === ALWAYS || b === ALWAYS) return a === ALWAYS ? b : a;
  // Multiplying out large sets would take more than linear room, so the smaller one gives up its choices.
  if (a.length > 1 && b.length > 1 && a.length * b.length > MAX_PRODUCT) {
    return a.length >= b.length ? both(a, commonPart(b)) : both(commonPart(a), b);
  }
  const product: (readonly Constraint<Query>[])[] = [];
  for (const left of a) {
    for (const right of b) {
      const room = MAX_CONSTRAINTS - left.length;
      product.push(room <= 0 ? left : left.concat(right.length > room ? right.slice(0, room) : right));
    }
  }
  return product;
}

function commonPart<Query>([first = [], ...others]: Condition<Query>): Condition<Query> {
  const shared = first.slice(0, MAX_CONSTRAINTS);
  return [shared.filter((constraint) => others.every((constraints) => constraints.includes(constraint)))];
}

export function either<Query>(conditions: readonly Condition<Query>[]): Condition<Query> {
  const alternatives: (readonly Constraint<Query>[])[] = [];
  const keysByDimension = new Map<Dimension<Query>, Key[]>();
  for (const constraints of conditions.flat()) {
    const [sole] = constraints;
    if (sole === undefined) return ALWAYS;
    if (constraints.length > 1) {
      alternatives.push(constraints);
      continue;
    }
    // Alternatives that differ only in their keys become one.
    let keys = keysByDimension.get(sole.dimension);
    if (keys === undefined) {
      keys = [];
      keysByDimension.set(sole.dimension, keys);
      alternatives.push([{ dimension: sole.dimension, keys }]);
    }
    for (const key of sole.keys) keys.push(key);
  }
  return alternatives;
}
