import type { Dimension } from "../../engine/index/condition.js";
import { DiscriminationTree } from "../../engine/index/discrimination-tree.js";
import { alternativesOf, type FieldPattern, type ValuePattern } from "../../policy/patterns/pattern.js";
import { PATH } from "../../request/fields/value-kinds.js";
import type { FieldSite } from "./field-site.js";
import { outlineOf } from "./path-outline.js";

/** For places of which a query has only one, the texts that a pattern accepts there. Elsewhere it may accept any. */
type Needs = Map<Dimension<Needs>, string[]>;

/** Finds the patterns that may fire together with a given one. It reuses the tree, with a pattern for the query. */
export class OverlapIndex {
  readonly #tree = new DiscriminationTree<Needs>();
  readonly #dimensions = new Map<FieldSite, Map<string, Dimension<Needs>>>();
  readonly #needs: readonly Needs[];

  constructor(patterns: readonly FieldPattern[], root: FieldSite) {
    this.#needs = patterns.map((pattern) => this.#ofField(pattern, root));
    for (const [item, needs] of this.#needs.entries())
      this.#tree.add(item, [[...needs].map(([dimension, keys]) => ({ dimension, keys }))]);
    Array.from(this.#tree.settle());
  }

  /** By their positions among the patterns. */
  candidates(item: number): number[] {
    return this.#tree.candidates(this.#needs[item] ?? new Map());
  }

  #ofField(pattern: FieldPattern, parent: FieldSite): Needs {
    if (pattern.kind === "connective")
      return anyOf(pattern.alternatives?.map((member) => this.#ofField(member, parent)));
    const site = parent.child(pattern.tag);
    const needs: Needs = new Map();
    if (!site.isSingle) return needs;
    if (site.isQuery) needs.set(this.#dimension(parent, "query"), [pattern.tag]);
    const parts = [
      ...pattern.values.map((value, position) => this.#ofValue(value, site, position)),
      ...pattern.fields.map((field) => this.#ofField(field, site)),
    ];
    for (const part of parts) for (const [dimension, keys] of part) needs.set(dimension, keys);
    return needs;
  }

  #ofValue(pattern: ValuePattern, site: FieldSite, position: number): Needs {
    const members = alternativesOf(pattern);
    if (members) return anyOf(members.map((member) => this.#ofValue(member, site, position)));
    const isPath = site.shape?.values[position] === PATH;
    const texts = isPath ? outlineOf(pattern, site.effect).segments : [pattern];
    const needs: Needs = new Map();
    for (const [at, text] of texts.entries())
      if (typeof text === "string") needs.set(this.#dimension(site, `${position} ${at}`), [text]);
    return needs;
  }

  #dimension(site: FieldSite, name: string): Dimension<Needs> {
    const byName = this.#dimensions.get(site) ?? new Map<string, Dimension<Needs>>();
    const dimension: Dimension<Needs> = byName.get(name) ?? { read: (needs) => needs.get(dimension) };
    this.#dimensions.set(site, byName.set(name, dimension));
    return dimension;
  }
}

/** Only what all the alternatives ask about is needed. */
function anyOf(alternatives: readonly Needs[] = []): Needs {
  const shared = [...(alternatives[0]?.keys() ?? [])].filter((dimension) =>
    alternatives.every((needs) => needs.has(dimension)),
  );
  return new Map(
    shared.map((dimension) => [dimension, [...new Set(alternatives.flatMap((needs) => needs.get(dimension) ?? []))]]),
  );
}
