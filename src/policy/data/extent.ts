import { type Alias, type Document, isAlias, isCollection, isNode, isPair } from "yaml";
import { TextError } from "../../base/errors.js";
import { MAX_DATA_DEPTH } from "../../base/json.js";

const MAX_ALIAS_USES = 10_000;
const MAX_ALIASED_VALUES = 1_000_000;
export const TOO_DEEP = `the data nests deeper than the limit of ${MAX_DATA_DEPTH}`;

interface Extent {
  readonly values: number;
  readonly depth: number;
}

/** Stands for an anchor while its value is measured: an alias to it there would make the value hold itself. */
const ENDLESS: Extent = { values: 0, depth: Number.POSITIVE_INFINITY };

/** Measures one file as it would be with its aliases and merge keys expanded, without expanding them. */
export class ExtentGuard {
  readonly #anchors = new Map<string, Extent>();
  #aliases = 0;
  #aliasedValues = 0;

  /** Throws a TextError at the place where a limit is passed. */
  check(document: Document): void {
    this.#anchors.clear();
    this.#measure(document.contents, 0);
  }

  #measure(node: unknown, above: number): Extent {
    if (!isNode(node)) return { values: 0, depth: 0 };
    if (isAlias(node)) return this.#expand(node, above);
    if (node.anchor) this.#anchors.set(node.anchor, ENDLESS);
    const extent = { values: 1, depth: 0 };
    if (isCollection(node)) {
      if (above >= MAX_DATA_DEPTH) throw new TextError("invalid_text", TOO_DEEP, { offset: node.range?.[0] });
      for (const child of node.items.flatMap((item) => (isPair(item) ? [item.key, item.value] : [item]))) {
        const inner = this.#measure(child, above + 1);
        extent.values += inner.values;
        extent.depth = Math.max(extent.depth, inner.depth);
      }
      extent.depth++;
    }
    // An anchor of the same name inside this value comes later in the text, and so wins.
    if (node.anchor && this.#anchors.get(node.anchor) === ENDLESS) this.#anchors.set(node.anchor, extent);
    return extent;
  }

  #expand(alias: Alias, above: number): Extent {
    const refusal = (message: string): TextError =>
      new TextError("invalid_text", message, { offset: alias.range?.[0] });
    const extent = this.#anchors.get(alias.source);
    if (extent === undefined) throw refusal(`the alias *${alias.source} has no anchor before it`);
    if (above + extent.depth > MAX_DATA_DEPTH) throw refusal(TOO_DEEP);
    if (++this.#aliases > MAX_ALIAS_USES)
      throw refusal(`the file has more aliases than the limit of ${MAX_ALIAS_USES}`);
    this.#aliasedValues += extent.values;
    if (this.#aliasedValues > MAX_ALIASED_VALUES) {
      throw refusal(`aliases add more than the limit of ${MAX_ALIASED_VALUES} values`);
    }
    return extent;
  }
}
