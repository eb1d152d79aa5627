// What a query must hold for a pattern to match it or be in doubt. `not`, `ref` and most ranges demand nothing.

import { lowerAscii } from "../../base/octets.js";
import { type Condition, Conjunction, either } from "../../engine/index/condition.js";
import { rootShape, type Shape } from "../../request/fields/shapes.js";
import { PATH } from "../../request/fields/value-kinds.js";
import type { Query } from "../../request/query.js";
import { splitPath } from "../../request/value.js";
import type { FieldPattern, RangePattern, ValuePattern } from "../rules/pattern.js";
import type { RouteSegment } from "../rules/route.js";
import { addressBits, type Place, type Slot } from "./dimensions.js";

type Needs = Conjunction<Query>;
/** The shape of a list: "root" above the query, and absent inside free data. */
type ListShape = Shape | "root" | undefined;

/** `shape` is that of the list at `place`. */
export function fieldCondition(pattern: FieldPattern, place: Place, shape: ListShape): Condition<Query> {
  const needs: Needs = new Conjunction();
  addField(needs, pattern, place, shape);
  return needs.finish();
}

function addField(needs: Needs, pattern: FieldPattern, place: Place, shape: ListShape): void {
  if (pattern.kind === "set") needs.include(anyField(pattern.members, place, shape));
  if (pattern.kind !== "list") return;
  const { tag, values, fields } = pattern;
  const builtIn = shape === "root" ? undefined : shape?.fields.get(tag);
  const innerShape = builtIn ?? (shape === "root" || shape?.others === "query" ? rootShape(tag) : undefined);
  const inner = place.child(tag);
  // A free name, such as a header's or a type's, tells rules apart by itself.
  if (builtIn === undefined) needs.fit(place.fieldTags, tag);
  let position = 0;
  for (const value of values) {
    addValue(needs, value, inner.slot(position), innerShape?.values[position] === PATH);
    position++;
  }
  for (const field of fields) addField(needs, field, inner, innerShape);
}

function anyField(members: readonly FieldPattern[], place: Place, shape: ListShape): Condition<Query> {
  return either(members.map((member) => fieldCondition(member, place, shape)));
}

function addValue(needs: Needs, pattern: ValuePattern, slot: Slot, isPath: boolean): void {
  if (typeof pattern === "string") {
    if (isPath) addSegments(needs, splitPath(pattern) ?? [], slot);
    else needs.fit(slot.text, pattern);
    return;
  }
  switch (pattern.kind) {
    case "set":
      if (!isPath && areAtoms(pattern.members)) needs.fitAny(slot.text, pattern.members);
      else needs.include(anyValue(pattern.members, slot, isPath));
      break;
    case "route":
      addSegments(needs, pattern.segments, slot);
      break;
    case "prefix":
      if (isPath) addPathPrefix(needs, pattern.value, slot);
      else needs.fit(slot.text, pattern);
      break;
    case "suffix":
      needs.fit(slot.text, isPath ? { kind: "suffix", value: lowerAscii(pattern.value) } : pattern);
      break;
    case "range":
      addAddresses(needs, pattern, slot);
  }
}

function areAtoms(members: readonly ValuePattern[]): members is readonly string[] {
  return members.every((member) => typeof member === "string");
}

function anyValue(members: readonly ValuePattern[], slot: Slot, isPath: boolean): Condition<Query> {
  return either(
    members.map((member) => {
      const needs: Needs = new Conjunction();
      addValue(needs, member, slot, isPath);
      return needs.finish();
    }),
  );
}

// Paths, prefixes and routes all become constraints on single segments, so rules of the three kinds share branches.
function addSegments(needs: Needs, segments: readonly RouteSegment[], slot: Slot): void {
  let at = 0;
  for (const segment of segments) {
    if (typeof segment === "string") needs.fit(slot.segment(at), lowerAscii(segment));
    at++;
  }
}

function addPathPrefix(needs: Needs, prefix: string, slot: Slot): void {
  const whole = prefix.split("/").slice(1);
  const value = lowerAscii(whole.pop() ?? "");
  addSegments(needs, whole, slot);
  if (value !== "") needs.fit(slot.segment(whole.length), { kind: "prefix", value });
}

function addAddresses(needs: Needs, { type, interval: { start, end } }: RangePattern, slot: Slot): void {
  if ((type !== "ipv4" && type !== "ipv6") || typeof start !== "bigint" || typeof end !== "bigint") return;
  const first = addressBits({ family: type, value: start });
  const last = addressBits({ family: type, value: end - 1n });
  let shared = 0;
  while (shared < first.length && first[shared] === last[shared]) shared++;
  needs.fit(slot.address, { kind: "prefix", value: first.slice(0, shared) });
}
