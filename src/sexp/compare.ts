import { endsWithOctets, startsWithOctets } from "../base/octets.js";
import { type Atom, type Element, intervalOf, type List, type StarForm } from "./element.js";
import { intervalCovers, intervalHolds, RANGE_TYPES } from "./range.js";

/** SPOCP's `s <= t`: true when `t` permits everything that `s` does. A query is allowed when it is `<=` a rule. */
export function lessPermissive(s: Element, t: Element): boolean {
  // A set on the left goes first, so that each of its members may find its own match in a set on the right.
  if (typeof s !== "string" && s.kind === "set") return s.elements.every((member) => lessPermissive(member, t));
  if (typeof t === "string") return s === t;
  if (t.kind === "wildcard") return true;
  if (t.kind === "set") return t.elements.some((member) => lessPermissive(s, member));
  if (typeof s === "string") return standsFor(t, s);
  switch (t.kind) {
    case "list":
      return s.kind === "list" && listLessPermissive(s, t);
    case "prefix":
      return s.kind === "prefix" && startsWithOctets(s.value, t.value);
    case "suffix":
      return s.kind === "suffix" && endsWithOctets(s.value, t.value);
    case "range":
      return s.kind === "range" && s.type === t.type && intervalCovers(intervalOf(t), intervalOf(s));
  }
}

function standsFor(form: List | StarForm, value: Atom): boolean {
  if (form.kind === "prefix") return startsWithOctets(value, form.value);
  if (form.kind === "suffix") return endsWithOctets(value, form.value);
  if (form.kind !== "range") return false;
  const key = RANGE_TYPES[form.type].keyOf(value);
  return key !== undefined && intervalHolds(intervalOf(form), key);
}

function listLessPermissive(s: List, t: List): boolean {
  return (
    s.tag === t.tag &&
    t.elements.every((element, at) => {
      const counterpart = s.elements[at];
      return counterpart !== undefined && lessPermissive(counterpart, element);
    })
  );
}
