import type { Dimension } from "./condition.js";
import { KeyTable } from "./key-table.js";
import type { Branches, Entry, LeafEntry, Node } from "./node.js";

const MAX_DEPTH = 64;
const SAMPLE_SIZE = 128;

interface Tally {
  constrained: number;
  uses: number;
  readonly usesByKey: Map<string, number>;
}

/** Picks the dimension that leaves the fewest entries to try, judged by a sample. */
export function chooseBranches<Query>(
  node: Node<Query>,
  open: (filed: LeafEntry<Query>) => Entry<Query>,
): Branches<Query> | undefined {
  const used = new Map<Dimension<Query>, number>();
  let depth = 0;
  for (let above = node.parent; above?.branches !== undefined; above = above.parent, depth++) {
    used.set(above.branches.dimension, (used.get(above.branches.dimension) ?? 0) + 1);
  }
  if (depth >= MAX_DEPTH) return undefined;
  const sample = sampleOf(node.entries).map(open);
  let best: { dimension: Dimension<Query>; cost: number } | undefined;
  for (const [dimension, { constrained, uses, usesByKey }] of tally(sample, used)) {
    // A query meets the entries without a key, and those of a key that it is taken to hit as often as entries use it.
    let sumOfSquares = 0;
    for (const count of usesByKey.values()) sumOfSquares += count * count;
    const met = sample.length - constrained + Math.min(constrained, sumOfSquares / uses);
    const cost = dimension.isCostly ? met + sample.length : met;
    if (best === undefined || cost < best.cost) best = { dimension, cost };
  }
  return (
    best && {
      dimension: best.dimension,
      occurrence: used.get(best.dimension) ?? 0,
      byKey: new KeyTable(),
      rest: undefined,
    }
  );
}

function tally<Query>(
  sample: readonly Entry<Query>[],
  used: ReadonlyMap<Dimension<Query>, number>,
): Map<Dimension<Query>, Tally> {
  const tallies = new Map<Dimension<Query>, Tally>();
  const seen = new Map<Dimension<Query>, number>();
  for (const { constraints, spareCopies } of sample) {
    seen.clear();
    for (const { dimension, keys } of constraints) {
      const occurrence = seen.get(dimension) ?? 0;
      seen.set(dimension, occurrence + 1);
      if (occurrence !== (used.get(dimension) ?? 0) || keys.length - 1 > spareCopies) continue;
      const counts = tallies.get(dimension) ?? { constrained: 0, uses: 0, usesByKey: new Map<string, number>() };
      tallies.set(dimension, counts);
      counts.constrained++;
      for (const key of keys.length > SAMPLE_SIZE ? keys.slice(0, SAMPLE_SIZE) : keys) {
        const text = typeof key === "string" ? key : key.value;
        counts.usesByKey.set(text, (counts.usesByKey.get(text) ?? 0) + 1);
        counts.uses++;
      }
    }
  }
  return tallies;
}

/** Steps by the golden ratio, since a fixed stride could fall in step with a generated policy. */
export function sampleOf<Item>(items: readonly Item[]): readonly Item[] {
  if (items.length <= SAMPLE_SIZE) return items;
  const positions = Array.from({ length: SAMPLE_SIZE }, (_, at) =>
    Math.floor(((at * 0.6180339887) % 1) * items.length),
  );
  return positions.flatMap((position) => items[position] ?? []);
}
