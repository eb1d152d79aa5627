import { lowerAscii, startsWithOctets } from "../../base/octets.js";
import { RouteForm } from "../../policy/forms/route.js";
import { fixedStartOf, type ValuePattern } from "../../policy/patterns/pattern.js";
import type { Rule } from "../../policy/rules/rule.js";

/** What is known of the paths on which a pattern fires, with trailing slashes ignored. */
interface PathOutline {
  /** Undefined stands for any one segment. */
  readonly segments: readonly (string | undefined)[];
  /** More segments may follow. */
  readonly isOpen: boolean;
  /** What the next of them starts with. */
  readonly nextStart: string;
}

export function outlineOf(pattern: ValuePattern, effect: Rule["effect"]): PathOutline {
  // A deny also fires in another letter case.
  const fold = (text: string): string => (effect === "deny" ? lowerAscii(text) : text);
  if (pattern instanceof RouteForm) {
    const segments = pattern.segments.map((segment) => (typeof segment === "string" ? fold(segment) : undefined));
    return { segments, isOpen: pattern.isOpen, nextStart: "" };
  }
  const segments = fold(fixedStartOf(pattern)).split("/").slice(1);
  const isOpen = typeof pattern !== "string";
  const nextStart = (isOpen && segments.pop()) || "";
  while (nextStart === "" && segments.at(-1) === "") segments.pop();
  return { segments, isOpen, nextStart };
}

export function arePathsDisjoint(a: ValuePattern, b: ValuePattern, effect: Rule["effect"]): boolean {
  const [one, other] = [outlineOf(a, effect), outlineOf(b, effect)];
  return (
    one.segments.some((segment, at) => segment !== undefined && segment !== (other.segments[at] ?? segment)) ||
    endsOtherwise(one, other) ||
    endsOtherwise(other, one)
  );
}

/** Whether what follows the segments of `short` cannot be what `long` has there. */
function endsOtherwise(short: PathOutline, long: PathOutline): boolean {
  const { length } = short.segments;
  if (long.segments.length < length) return false;
  if (long.segments.length === length)
    return short.isOpen ? areStartsApart(short.nextStart, long.nextStart) : long.nextStart !== "";
  return !short.isOpen || !startsWithOctets(long.segments[length] ?? short.nextStart, short.nextStart);
}

/** No text starts with both. */
export function areStartsApart(a: string, b: string): boolean {
  return !startsWithOctets(a, b) && !startsWithOctets(b, a);
}
