// The meaning of a pattern, written to be read. Any faster way to find rules is tested against this file.
import { type Address, parseUnmappedAddress } from "../../base/ip.js";
import { endsWithOctets, lowerAscii, startsWithOctets, toByteString } from "../../base/octets.js";
import type { QueryList } from "../../request/query.js";
import { ListValue, PathValue, type QueryValue, splitPath, textOf } from "../../request/value.js";
import { intervalHolds } from "../../sexp/range.js";
import { AtomSet, SMALL_SET_SIZE } from "./atom-set.js";
import { DOUBT, higher, highest, lower, NO, negate, type Outcome, unanimous, YES } from "./outcome.js";
import type { FieldPattern, ListPattern, RangePattern, SimplePattern, ValuePattern } from "./pattern.js";
import { RULE_RANGE_TYPES } from "./range-types.js";
import type { Scope } from "./references.js";
import { matchRoute } from "./route.js";

/** Matches a pattern against the fields of `parent`. */
export function matchField(pattern: FieldPattern, parent: QueryList, scope: Scope): Outcome {
  if (!scope.effort.spend()) return DOUBT;
  if (pattern.kind === "not") return negate(matchField(pattern.operand, parent, scope));
  if (pattern.kind === "set") return matchAnyField(pattern.members, parent, scope);
  if (parent.reading === "unreadable") return DOUBT;
  const fields = parent.fields(pattern.tag);
  if (parent.reading === "rivals") return matchRivals(pattern, fields, scope);
  let best: Outcome = NO;
  for (const field of fields) {
    best = higher(best, matchList(pattern, field, scope));
    if (best === YES) break;
  }
  return best;
}

// Apart from `matchField`, since a function that holds a closure allocates at every call.
function matchAnyField(members: readonly FieldPattern[], parent: QueryList, scope: Scope): Outcome {
  return highest(members, (member) => matchField(member, parent, scope));
}

function matchRivals(pattern: ListPattern, rivals: readonly QueryList[], scope: Scope): Outcome {
  return unanimous(rivals, (rival) => matchList(pattern, rival, scope));
}

export function matchList(pattern: ListPattern, list: QueryList, scope: Scope): Outcome {
  if (!scope.effort.spend()) return DOUBT;
  let outcome: Outcome = YES;
  let position = 0;
  for (const wanted of pattern.values) {
    const value = list.values[position++];
    outcome = lower(outcome, value === undefined ? NO : matchValue(wanted, value, scope));
    if (outcome === NO) return NO;
  }
  for (const field of pattern.fields) {
    outcome = lower(outcome, matchField(field, list, scope));
    if (outcome === NO) return NO;
  }
  return outcome;
}

export function matchValue(pattern: ValuePattern, value: QueryValue, scope: Scope): Outcome {
  const outcome = matchWhole(pattern, value, scope);
  return outcome === NO && value instanceof ListValue ? matchParts(pattern, value, scope) : outcome;
}

function matchParts(pattern: ValuePattern, { parts }: ListValue, scope: Scope): Outcome {
  const bestPart = highest(parts, (part) => matchWhole(pattern, part, scope));
  return lower(DOUBT, bestPart);
}

function matchWhole(pattern: ValuePattern, value: QueryValue, scope: Scope): Outcome {
  if (!scope.effort.spend()) return DOUBT;
  if (typeof pattern !== "string") {
    if (pattern.kind === "not") return negate(matchValue(pattern.operand, value, scope));
    if (pattern.kind === "set") return matchSet(pattern.members, value, scope);
  }
  return value instanceof PathValue ? matchPath(pattern, value, scope) : matchText(pattern, textOf(value), scope);
}

function matchSet(members: readonly ValuePattern[], value: QueryValue, scope: Scope): Outcome {
  const matchMember = (member: ValuePattern): Outcome => matchValue(member, value, scope);
  if (members.length <= SMALL_SET_SIZE) return highest(members, matchMember);
  const atoms = AtomSet.of(members);
  const outcome = atoms.match(value);
  return outcome === YES ? YES : higher(outcome, highest(atoms.others, matchMember));
}

function matchText(pattern: SimplePattern, text: string, scope: Scope): Outcome {
  if (typeof pattern === "string") return pattern === text ? YES : NO;
  switch (pattern.kind) {
    case "wildcard":
      return YES;
    case "prefix":
      return startsWithOctets(text, pattern.value) ? YES : NO;
    case "suffix":
      return endsWithOctets(text, pattern.value) ? YES : NO;
    case "range":
      return scope.effort.spend(text) ? matchRange(pattern, text) : DOUBT;
    case "route": {
      if (!scope.effort.spend(text)) return DOUBT;
      const segments = splitPath(text);
      return segments !== undefined && matchRoute(pattern, segments) === YES ? YES : NO;
    }
    case "ref":
    case "capture": {
      const { outcomes, otherwise } = scope.find(pattern);
      return outcomes.get(text) ?? otherwise;
    }
  }
}

let lastAddress: { readonly text: string; readonly address: Address | undefined } | undefined;

/** A set of blocks asks about one text many times in a row. */
function addressIn(text: string): Address | undefined {
  if (lastAddress?.text !== text) lastAddress = { text, address: parseUnmappedAddress(text) };
  return lastAddress.address;
}

function matchRange({ type, interval }: RangePattern, text: string): Outcome {
  if (type === "ipv4" || type === "ipv6") {
    const address = addressIn(text);
    if (address === undefined) return DOUBT;
    return address.family === type && intervalHolds(interval, address.value) ? YES : NO;
  }
  const key = RULE_RANGE_TYPES[type].keyOf(text);
  if (key === undefined) return DOUBT;
  return intervalHolds(interval, key) ? YES : NO;
}

function matchPath(pattern: SimplePattern, path: PathValue, scope: Scope): Outcome {
  if (typeof pattern !== "string" && pattern.kind === "route") return matchRoute(pattern, path.segments);
  const exact = matchText(pattern, path.text, scope);
  if (exact !== NO) return exact;
  return path.looseForms.some((form) => matchesIgnoringCase(pattern, form, scope)) ? DOUBT : NO;
}

function matchesIgnoringCase(pattern: SimplePattern, lowerPath: string, scope: Scope): boolean {
  if (typeof pattern === "string") return pattern.length === lowerPath.length && lowerAscii(pattern) === lowerPath;
  switch (pattern.kind) {
    case "prefix":
      return startsWithOctets(lowerPath, lowerAscii(pattern.value));
    case "suffix":
      return endsWithOctets(lowerPath, lowerAscii(pattern.value));
    case "ref":
    case "capture":
      return [...scope.find(pattern).outcomes.keys()].some((text) => matchesIgnoringCase(text, lowerPath, scope));
    case "range": {
      const [start, end] = [pattern.interval.start, pattern.interval.end].map((key) =>
        typeof key === "string" ? lowerAscii(key) : undefined,
      );
      return intervalHolds({ start, end }, toByteString(lowerPath));
    }
    default:
      return false;
  }
}
