// A made-up query that meets the index's conditions for a pattern, and so for every pattern that covers it.
import {
  alternativesOf,
  type FieldPattern,
  type ListPattern,
  type Pattern,
  patternText,
  type ValuePattern,
} from "../../policy/patterns/pattern.js";
import { isPathSlot } from "../../request/fields/queries.js";
import { NONE, PathValue, Query, type QueryList } from "../../request/query.js";

/** Stands for any text. It is an address, as the index tries every block for a text that is none. */
const ANYTHING = "::";

/** How often each member of a set occurs. A witness takes the rarest, which the fewest rules can cover. */
export class MemberCounts {
  readonly #counts = new Map<string, number>();

  add(pattern: Pattern): void {
    if (typeof pattern === "string") return;
    if (pattern.kind === "list") {
      for (const value of pattern.values) this.add(value);
      for (const field of pattern.fields) this.add(field);
    } else {
      for (const member of alternativesOf(pattern) ?? NONE) {
        const text = patternText(member);
        this.#counts.set(text, (this.#counts.get(text) ?? 0) + 1);
        this.add(member);
      }
    }
  }

  rarest<Member extends Pattern>(members: readonly Member[]): Member {
    const count = (member: Member): number => this.#counts.get(patternText(member)) ?? 0;
    return members.reduce((rarest, member) => (count(member) < count(rarest) ? member : rarest));
  }
}

export function witnessOf(pattern: FieldPattern, counts: MemberCounts): Query | undefined {
  const [root] = chosenList(pattern, counts);
  return root && new Query(root.tag, witnessList(root, counts));
}

function chosenList(pattern: FieldPattern, counts: MemberCounts): readonly ListPattern[] {
  if (pattern.kind === "list") return [pattern];
  return pattern.alternatives ? chosenList(counts.rarest(pattern.alternatives), counts) : NONE;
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
  if (pattern.kind === "value") return pattern.example() ?? ANYTHING;
  return pattern.alternatives ? witnessText(counts.rarest(pattern.alternatives), counts) : ANYTHING;
}
