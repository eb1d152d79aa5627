import { Pacer } from "../../base/pacer.js";
import type { Epoch } from "../../policy/epoch.js";
import { type FieldPattern, referencesIn, type ValuePattern } from "../../policy/patterns/pattern.js";
import type { Shape } from "../../request/fields/field.js";
import { isFinalQuery, rootShape } from "../../request/fields/queries.js";

/** The tags that rules look for in one list of a query, and whether they compare its value. */
export class Reads {
  isValueRead = false;
  #inside: Map<string, Reads> | undefined;

  get(tag: string): Reads | undefined {
    return this.#inside?.get(tag);
  }

  add(tag: string, reads?: Reads): Reads {
    this.#inside ??= new Map();
    const found = this.#inside.get(tag) ?? reads ?? new Reads();
    this.#inside.set(tag, found);
    return found;
  }
}

interface EpochReads {
  /** By the query's own tag. */
  readonly queries: Reads;
  /** Of any identity: the subject, an actor, or one who is acted for. */
  readonly who: Reads;
}

const known = new WeakMap<Epoch["index"], EpochReads>();

/** Worked out when an epoch is first asked about, unless `prepareReads` has done it. */
export function readsOf(epoch: Epoch): EpochReads {
  const prepared = known.get(epoch.index);
  if (prepared !== undefined) return prepared;
  const { reads, add } = collector();
  for (const { pattern } of epoch.rules) add(pattern);
  known.set(epoch.index, reads);
  return reads;
}

/** Spares the first logged decision of a large epoch a walk over all its rules. */
export async function prepareReads(epoch: Epoch): Promise<void> {
  if (known.has(epoch.index)) return;
  const { reads, add } = collector();
  const pacer = new Pacer();
  for (const { pattern } of epoch.rules) {
    add(pattern);
    if (pacer.isDue()) await pacer.pause();
  }
  known.set(epoch.index, reads);
}

function collector(): { reads: EpochReads; add(pattern: FieldPattern): void } {
  const [queries, who] = [new Reads(), new Reads()];
  const link = queries.add("obo");
  shareParties(link, rootShape("obo"));

  function shareParties(reads: Reads, { fields }: Shape): void {
    for (const [tag, shape] of fields) {
      if (shape.isParty) reads.add(tag, who);
      else if ([...shape.fields.values()].some(({ isParty }) => isParty)) shareParties(reads.add(tag), shape);
    }
  }

  function step(parent: Reads, tag: string): Reads {
    const found = parent.get(tag);
    if (found !== undefined) return found;
    if (parent === link && isFinalQuery(tag)) return link.add(tag, step(queries, tag));
    const reads = parent.add(tag);
    if (parent === queries) shareParties(reads, rootShape(tag));
    return reads;
  }

  function addRefs(pattern: ValuePattern, root: Reads): void {
    for (const reference of referencesIn(pattern))
      if ("tags" in reference) reference.tags.reduce(step, root).isValueRead = true;
  }

  function addField(pattern: FieldPattern, parent: Reads, root?: Reads): void {
    if (pattern.kind === "connective") for (const operand of pattern.operands) addField(operand, parent, root);
    else {
      const reads = step(parent, pattern.tag);
      reads.isValueRead ||= pattern.values.length > 0;
      for (const value of pattern.values) addRefs(value, root ?? reads);
      for (const field of pattern.fields) addField(field, reads, root ?? reads);
    }
  }

  return { reads: { queries, who }, add: (pattern) => addField(pattern, queries) };
}
