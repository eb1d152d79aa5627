// What the library offers on elements. Each checks its arguments, which the inner functions take on trust.

import { encodeOctets } from "../base/octets.js";
import { lessPermissive as compare } from "./compare.js";
import type { Element } from "./element.js";
import { normalForm } from "./normalize.js";
import { advancedText, canonicalText } from "./print.js";
import { verified } from "./verify.js";

/** SPOCP's `s <= t`: true when `t` permits everything that `s` does. */
export function lessPermissive(s: Element, t: Element): boolean {
  return compare(verified(s), verified(t));
}

/** Within each set, drops repeats and joins the ranges and atoms that touch. */
export function normalize(element: Element): Element {
  return normalForm(verified(element));
}

/** Canonical form. It is bytes, because an atom need not be UTF-8. */
export function toCanonical(element: Element): Uint8Array {
  return encodeOctets(canonicalText(verified(element)));
}

/** Advanced form: one line of printable text. */
export function toAdvanced(element: Element): string {
  return advancedText(verified(element));
}
