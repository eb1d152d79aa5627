// Proofs that one rule matches whatever another does. Each case must hold for doubt too: see rules/match.ts.
import { endsWithOctets, lowerAscii, startsWithOctets, toByteString } from "../../base/octets.js";
import { matchValue } from "../../policy/rules/match.js";
import { YES } from "../../policy/rules/outcome.js";
import { type FieldPattern, patternText, type RangePattern, type ValuePattern } from "../../policy/rules/pattern.js";
import { Scope } from "../../policy/rules/references.js";
import { matchRoute, type Route } from "../../policy/rules/route.js";
import { EMPTY, NONE, Query } from "../../request/query.js";
import { type Interval, intervalCovers, intervalHolds } from "../../sexp/range.js";
import type { Meaning } from "./meaning.js";

const NO_REFERENCES = new Scope(new Query("", EMPTY), NONE);
const SMALL_SET = 8;

/** True only if, for every query, the narrower rule's outcome is at most the wider's. False means "not proved". */
export function covers(wider: Meaning, narrower: Meaning): boolean {
  return wider.patternKey === narrower.patternKey || coversField(wider.pattern, narrower.pattern);
}

// A set is never moved into or out of a list: for ?x=a&x=b, (x (* set a b)) is yes but (* set (x a) (x b)) is doubt.
function coversField(wider: FieldPattern, narrower: FieldPattern): boolean {
  if (narrower.kind === "set") return narrower.members.every((member) => coversField(wider, member));
  if (wider.kind === "set") return someCovers(wider.members, narrower, coversField);
  if (wider.kind === "not" || narrower.kind === "not") return isEqual(wider, narrower);
  return (
    wider.tag === narrower.tag &&
    wider.values.every((value, at) => {
      const other = narrower.values[at];
      return other !== undefined && coversValue(value, other);
    }) &&
    wider.fields.every((field) => narrower.fields.some((other) => coversField(field, other)))
  );
}

function coversValue(wider: ValuePattern, narrower: ValuePattern): boolean {
  if (typeof narrower !== "string" && narrower.kind === "set")
    return narrower.members.every((member) => coversValue(wider, member));
  if (typeof wider === "string") return wider === narrower;
  if (wider.kind === "wildcard") return true;
  if (wider.kind === "set") return someCovers(wider.members, narrower, coversValue);
  if (wider.kind === "not" || wider.kind === "ref" || wider.kind === "capture") return isEqual(wider, narrower);
  if (wider.kind === "range") return rangeCovers(wider, narrower);
  if (typeof narrower === "string") return matchValue(wider, narrower, NO_REFERENCES) === YES;
  if (wider.kind === "route") return routeCovers(wider, narrower);
  if (wider.kind === "suffix") return narrower.kind === "suffix" && endsWithOctets(narrower.value, wider.value);
  if (narrower.kind === "route") return startsWithOctets(fixedStart(narrower), wider.value);
  return narrower.kind === "prefix" && startsWithOctets(narrower.value, wider.value);
}

function isEqual(a: FieldPattern | Exclude<ValuePattern, string>, b: FieldPattern | ValuePattern): boolean {
  return typeof b !== "string" && a.kind === b.kind && patternText(a) === patternText(b);
}

const memberTexts = new WeakMap<object, ReadonlySet<string>>();

/** Looks for an equal member first, so that two long lists compare in linear time. */
function someCovers<Pattern extends FieldPattern | ValuePattern>(
  members: readonly Pattern[],
  narrower: Pattern,
  memberCovers: (wider: Pattern, narrower: Pattern) => boolean,
): boolean {
  if (members.length > SMALL_SET) {
    const texts = memberTexts.get(members) ?? new Set(members.map(patternText));
    memberTexts.set(members, texts);
    if (texts.has(patternText(narrower))) return true;
  }
  return members.some((member) => memberCovers(member, narrower));
}

/** Ranges of two types never compare, as each is in doubt about other texts. */
function rangeCovers(wider: RangePattern, narrower: ValuePattern): boolean {
  // PATH is in doubt where it lies in the range with letter case ignored, which is another range.
  const loose = lowerCased(wider.interval);
  if (typeof narrower === "string") {
    const holdsLoosely = !narrower.startsWith("/") || intervalHolds(loose, toByteString(lowerAscii(narrower)));
    return holdsLoosely && matchValue(wider, narrower, NO_REFERENCES) === YES;
  }
  return (
    narrower.kind === "range" &&
    narrower.type === wider.type &&
    intervalCovers(wider.interval, narrower.interval) &&
    intervalCovers(loose, lowerCased(narrower.interval))
  );
}

function lowerCased(interval: Interval): Interval {
  const [start, end] = [interval.start, interval.end].map((key) =>
    typeof key === "string" ? lowerAscii(key) : undefined,
  );
  return { start, end };
}

function routeCovers(wider: Route, narrower: Exclude<ValuePattern, string>): boolean {
  if (narrower.kind === "prefix") {
    const wholeSegments = narrower.value.split("/").slice(1, -1);
    return wider.isOpen && narrower.value.startsWith("/") && matchRoute(wider, wholeSegments) === YES;
  }
  if (narrower.kind !== "route") return false;
  const surplus = narrower.segments.length - wider.segments.length;
  return (
    (wider.isOpen ? surplus >= 0 : surplus === 0 && !narrower.isOpen) &&
    wider.segments.every((segment, at) => typeof segment !== "string" || segment === narrower.segments[at])
  );
}

/** The text that every path of the route starts with. */
function fixedStart({ segments }: Route): string {
  const open = segments.findIndex((segment) => typeof segment !== "string");
  return `/${(open < 0 ? segments : [...segments.slice(0, open), ""]).join("/")}`;
}
