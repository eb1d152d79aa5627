import { decodeOctets } from "../base/octets.js";
import { type Element, listOf, prefix, range, setOf, suffix, wildcard } from "./element.js";
import { RANGE_TYPES } from "./range.js";
import { readExpression } from "./reader.js";
import { buildAt, errorAt, readRangeSyntax, type Syntax, soleOperand, starFormName } from "./syntax.js";

/** Reads one expression in canonical or advanced form. */
export function parse(source: string | Uint8Array): Element {
  return toElement(readExpression(typeof source === "string" ? source : decodeOctets(source)));
}

export function toElement(node: Syntax): Element {
  if (node.kind === "atom") return node.text;
  switch (starFormName(node)) {
    case undefined:
      return listOf(node.tag, node.items.map(toElement));
    case "wildcard":
      return wildcard();
    case "set":
      return buildAt(node, () => setOf(node.items.slice(1).map(toElement)));
    case "prefix":
      return prefix(soleOperand(node));
    case "suffix":
      return suffix(soleOperand(node));
    case "range": {
      const { type, bounds } = readRangeSyntax(node, RANGE_TYPES);
      return buildAt(node, () => range(type, bounds));
    }
    default:
      throw errorAt(node, "unknown star form", "plain SPOCP has (*), set, prefix, suffix and range");
  }
}
