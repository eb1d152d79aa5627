import { encodeOctets, octetLength } from "../base/octets.js";
import type { Element } from "./element.js";
import { BOUND_OPERATORS } from "./range.js";
import type { Syntax } from "./syntax.js";

type Printable = Element | Syntax;

/** An atom's text, or everything between a list's parentheses. */
function partsOf(node: Printable): string | readonly Printable[] {
  if (typeof node === "string") return node;
  switch (node.kind) {
    case "atom":
      return node.text;
    case "list":
      return [node.tag, ...("items" in node ? node.items : node.elements)];
    case "wildcard":
      return ["*"];
    case "set":
      return ["*", "set", ...node.elements];
    case "prefix":
    case "suffix":
      return ["*", node.kind, node.value];
    case "range": {
      const bounds = BOUND_OPERATORS.flatMap((operator) => {
        const value = node.bounds[operator];
        return value === undefined ? [] : [operator, value];
      });
      return ["*", "range", node.type, ...bounds];
    }
  }
}

/** Canonical form as a string of octets. Equal expressions give equal strings. */
export function canonicalText(node: Printable): string {
  const parts = partsOf(node);
  return typeof parts === "string" ? `${octetLength(parts)}:${parts}` : `(${parts.map(canonicalText).join("")})`;
}

/** Advanced form, on one line, with no control or invisible characters. */
export function advancedText(node: Printable, opensRule = true): string {
  const parts = partsOf(node);
  // At the start of a rule, a bare 12:30 would announce canonical form.
  if (typeof parts === "string") return opensRule && /^\d+:/.test(parts) ? quoted(parts) : printAtom(parts);
  return `(${parts.map((part, at) => advancedText(part, opensRule && at === 0)).join(" ")})`;
}

const NEEDS_QUOTES = /^(?:#|\/\/|;|$)|[\s()"\\‘-‟«»\p{Cc}\p{Cf}\p{Cs}\ufffd]/u;
const NEEDS_ESCAPE = /["\\\p{Cc}\p{Cf}\p{Cs}\u2028\u2029]/gu;
const SHORT_ESCAPES = new Map(Object.entries({ '"': '\\"', "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t" }));

export function printAtom(text: string): string {
  return NEEDS_QUOTES.test(text) ? quoted(text) : text;
}

export function quoted(text: string): string {
  const escaped = text.replace(
    NEEDS_ESCAPE,
    (character) => SHORT_ESCAPES.get(character) ?? encodeOctets(character).toString("hex").replace(/../g, "\\x$&"),
  );
  return `"${escaped}"`;
}
