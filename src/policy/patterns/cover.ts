// Whether one pattern matches all that another does. False is always safe.
import { alternativesOf, type FieldPattern, type ValuePattern } from "./pattern.js";

// A set is never moved into or out of a list: for ?x=a&x=b, (x (* set a b)) is yes but (* set (x a) (x b)) is doubt.
export function coversField(wider: FieldPattern, narrower: FieldPattern): boolean {
  const members = alternativesOf(narrower);
  if (members) return members.every((member) => coversField(wider, member));
  if (wider.kind === "connective") return wider.covers(narrower, coversField);
  return (
    narrower.kind === "list" &&
    wider.tag === narrower.tag &&
    wider.values.every((value, at) => {
      const other = narrower.values[at];
      return other !== undefined && coversValue(value, other);
    }) &&
    wider.fields.every((field) => narrower.fields.some((other) => coversField(field, other)))
  );
}

export function coversValue(wider: ValuePattern, narrower: ValuePattern): boolean {
  const members = alternativesOf(narrower);
  if (members) return members.every((member) => coversValue(wider, member));
  if (typeof wider === "string") return wider === narrower;
  return wider.kind === "value" ? wider.covers(narrower) : wider.covers(narrower, coversValue);
}
