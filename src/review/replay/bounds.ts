// Matching where parts of the query are unknown: the lowest and the highest outcome that the real request could have.

import { matchValue } from "../../policy/rules/match.js";
import { DOUBT, higher, lower, NO, negate, type Outcome, YES } from "../../policy/rules/outcome.js";
import type { FieldPattern, ListPattern, ValuePattern } from "../../policy/rules/pattern.js";
import { Scope } from "../../policy/rules/references.js";
import type { Rule, Variant } from "../../policy/rules/rule.js";
import { NONE, type Query, type QueryList } from "../../request/query.js";
import { PathValue, type QueryValue, textOf } from "../../request/value.js";
import { ANYTHING, hasMarkedValue, mayHide, SOME_TEXT } from "./gaps.js";

interface Bounds {
  readonly low: Outcome;
  readonly high: Outcome;
  /** The parts of the request that keep the two apart. */
  readonly lacks: readonly string[];
}

type Tags = readonly string[];

function exactly(outcome: Outcome): Bounds {
  return { low: outcome, high: outcome, lacks: NONE };
}

/** `tags` start at the query's own, which goes without saying. */
function unknown(tags: Tags): Bounds {
  const lack = tags.slice(tags[0] === "obo" && tags[1] === "http" ? 2 : 1).join(" ");
  return { low: NO, high: YES, lacks: [lack] };
}

function join(a: Bounds, b: Bounds, pick: typeof lower): Bounds {
  const [low, high] = [pick(a.low, b.low), pick(a.high, b.high)];
  return low === high ? exactly(low) : { low, high, lacks: [...new Set([...a.lacks, ...b.lacks])] };
}

function best<Item>(items: readonly Item[], boundsOf: (item: Item) => Bounds): Bounds {
  let bounds = exactly(NO);
  for (const item of items) if (bounds.low !== YES) bounds = join(bounds, boundsOf(item), higher);
  return bounds;
}

export function boundsOfRule({ pattern, variants }: Rule, query: Query): Bounds {
  return best(variants ?? [{ pattern, routes: NONE }], (variant) => boundsOfVariant(variant, query));
}

function boundsOfVariant({ pattern: whole, routes }: Variant, query: Query): Bounds {
  const scope = new Scope(query, routes);

  // A list of rivals holds at most one field of a tag here, as the log has their names alone.
  function ofField(pattern: FieldPattern, parent: QueryList, above: Tags): Bounds {
    if (pattern.kind === "set") return best(pattern.members, (member) => ofField(member, parent, above));
    if (pattern.kind === "not") {
      const { low, high, lacks } = ofField(pattern.operand, parent, above);
      return { low: negate(high), high: negate(low), lacks };
    }
    if (parent.reading === "unreadable") return exactly(DOUBT);
    const tags = [...above, pattern.tag];
    if (mayHide(parent, pattern.tag)) return unknown(tags);
    return best(parent.fields(pattern.tag), (field) => ofList(pattern, field, tags));
  }

  function ofList({ values, fields }: ListPattern, list: QueryList, tags: Tags): Bounds {
    if (list.values[0] === ANYTHING) return unknown(tags);
    let bounds = exactly(YES);
    for (const [at, value] of values.entries()) bounds = join(bounds, ofValue(value, list.values[at], tags), lower);
    for (const field of fields) if (bounds.high !== NO) bounds = join(bounds, ofField(field, list, tags), lower);
    return bounds;
  }

  function ofValue(pattern: ValuePattern, value: QueryValue | undefined, tags: Tags): Bounds {
    if (value === undefined) return exactly(NO);
    if (textOf(value) === SOME_TEXT) {
      if (!(value instanceof PathValue)) return unknown(tags);
      return typeof pattern === "object" && pattern.kind === "wildcard" ? exactly(YES) : unknown([...tags, "path"]);
    }
    if (gapBehind(pattern) === undefined) return exactly(matchValue(pattern, value, scope));
    if (typeof pattern === "object" && pattern.kind === "set")
      return best(pattern.members, (member) => ofValue(member, value, tags));
    return unknown(gapBehind(pattern) ?? tags);
  }

  /** Where a reference in this pattern leads into a gap. */
  function gapBehind(pattern: ValuePattern): Tags | undefined {
    if (typeof pattern === "string") return undefined;
    if (pattern.kind === "not") return gapBehind(pattern.operand);
    if (pattern.kind === "set") return pattern.members.map(gapBehind).find(Boolean);
    if (pattern.kind === "ref") return meetsGap(query.root, pattern.tags) ? [query.tag, ...pattern.tags] : undefined;
    const site = pattern.kind === "capture" ? routes.find(({ tags }) => meetsGap(query, tags)) : undefined;
    return site && (site.tags.at(-1) === "http" ? [...site.tags, "path"] : site.tags);
  }

  return ofField(whole, query, NONE);
}

function meetsGap(list: QueryList, [tag, ...rest]: Tags): boolean {
  if (tag === undefined) return hasMarkedValue(list);
  return list.values[0] === ANYTHING || mayHide(list, tag) || list.fields(tag).some((field) => meetsGap(field, rest));
}
