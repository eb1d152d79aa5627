// A made-up query that meets the index's conditions for a pattern, and so for every pattern that covers it.
import { addressText } from "../../base/ip.js";
import { type FieldPattern, type ListPattern, patternText, type ValuePattern } from "../../policy/rules/pattern.js";
import { NONE, Query, type QueryList } from "../../request/query.js";
import { PathValue } from "../../request/value.js";
import { isPathSlot } from "./meaning.js";

/** Stands for any text. It is an address, as the index tries every block for a text that is none. */
const ANYTHING = "::";

/** How often each member of a set occurs. A witness takes the rarest, which the fewest rules can cover. */
export class MemberCounts {
  readonly #counts = new Map<string, number>();

  add(pattern: FieldPattern | ValuePattern): void {
    if (typeof pattern === "string") return;
    if (pattern.kind === "list") {
      for (const value of pattern.values) this.add(value);
      for (const field of pattern.fields) this.add(field);
    } else if (pattern.kind === "set") {
      for (const member of pattern.members) {
        const text = patternText(member);
        this.#counts.set(text, (this.#counts.get(text) ?? 0) + 1);
        this.add(member);
      }
    }
  }

  rarest<Pattern extends FieldPattern | ValuePattern>(members: readonly Pattern[]): Pattern {
    const count = (member: Pattern): number => this.#counts.get(patternText(member)) ?? 0;
    return members.reduce((rarest, member) => (count(member) < count(rarest) ? member : rarest));
  }
}

export function witnessOf(pattern: FieldPattern, counts: MemberCounts): Query | undefined {
  const [root] = chosenList(pattern, counts);
  return root && new Query(root.tag, witnessList(root, counts));
}

function chosenList(pattern: FieldPattern, counts: MemberCounts): readonly ListPattern[] {
  if (pattern.kind === "set") return chosenList(counts.rarest(pattern.members), counts);
  return pattern.kind === "list" ? [pattern] : NONE;
}

function witnessList({ tag, values, fields }: ListPattern, counts: MemberCounts): QueryList {
  const lists = fields.flatMap((field) => chosenList(field, counts));
  return {
    reading: "facts",
    values: values.map((value, position) => {
      const text = witnessText(value, counts);
      return isPathSlot(tag, position) ? new PathValue(text) : text;
    }),
    fields: (wanted) => lists.filter((list) => list.tag === wanted).map((list) => witnessList(list, counts)),
    tags: () => lists.map((list) => list.tag),
  };
}

function witnessText(pattern: ValuePattern, counts: MemberCounts): string {
  if (typeof pattern === "string") return pattern;
  switch (pattern.kind) {
    case "set":
      return witnessText(counts.rarest(pattern.members), counts);
    case "prefix":
    case "suffix":
      return pattern.value;
    case "route":
      return `/${pattern.segments.map((segment) => (typeof segment === "string" ? segment : ANYTHING)).join("/")}`;
    case "range": {
      const { type, interval } = pattern;
      const isAddress = type === "ipv4" || type === "ipv6";
      return isAddress ? addressText({ family: type, value: BigInt(interval.start ?? 0n) }) : ANYTHING;
    }
    default:
      return ANYTHING;
  }
}
