// Finds the candidates that some allow could hold for, without trying each. It may keep too many, never too few.

import { RefForm } from "../../policy/forms/ref.js";
import { matchField, matchValue } from "../../policy/patterns/match.js";
import { YES } from "../../policy/patterns/outcome.js";
import {
  type FieldPattern,
  type ListPattern,
  type Pattern,
  referencesIn,
  type ValuePattern,
} from "../../policy/patterns/pattern.js";
import { Scope } from "../../policy/patterns/scope.js";
import { type Query, type QueryList, textOf } from "../../request/query.js";
import type { Postings } from "./name-index.js";

/** Positions in the index of candidates, or undefined for all of them. */
type Positions = readonly number[] | undefined;

interface Unknown {
  /**
   * Whether the root's field with this tag differs from candidate to candidate. The root's own value has the tag `id`.
   */
  covers(tag: string): boolean;
  postings(tags: readonly string[]): Promise<Postings>;
}

export function listsAt(lists: readonly QueryList[], tags: readonly string[]): readonly QueryList[] {
  let found = lists;
  for (const tag of tags) found = found.flatMap((parent) => parent.fields(tag));
  return found;
}

export function textsAt(lists: readonly QueryList[], tags: readonly string[]): string[] {
  // A loop, as `flatMap` is slow and this can run for every stored entity.
  const texts: string[] = [];
  for (const { values } of listsAt(lists, tags)) if (values[0] !== undefined) texts.push(textOf(values[0]));
  return texts;
}

export class Narrower {
  /** The query of any one candidate: its known parts are the same for all. */
  readonly #probe: Query;
  readonly #unknown: Unknown;

  constructor(probe: Query, unknown: Unknown) {
    this.#probe = probe;
    this.#unknown = unknown;
  }

  /** The candidates for which the pattern might be a yes. */
  async grant({ values: [id], fields }: ListPattern): Promise<Positions> {
    const isIdKnown = id !== undefined && !this.#unknown.covers("id") && !this.#refersToUnknown(id);
    if (isIdKnown && matchValue(id, this.#probe.root.values[0] ?? "", new Scope(this.#probe, [])) !== YES) return [];
    const byFields = await this.#fields(fields, []);
    return id === undefined || byFields?.length === 0 ? byFields : shorter(await this.#value(id, ["id"]), byFields);
  }

  /** Whether the field's outcome may differ from candidate to candidate. */
  #isOpen(field: FieldPattern, parentTags: readonly string[]): boolean {
    if (field.kind === "list") return this.#unknown.covers(parentTags[0] ?? field.tag) || this.#refersToUnknown(field);
    return field.operands.some((part) => this.#isOpen(part, parentTags));
  }

  #holdsInProbe(field: FieldPattern, parentTags: readonly string[]): boolean {
    const scope = new Scope(this.#probe, []);
    return listsAt([this.#probe.root], parentTags).some((parent) => matchField(field, parent, scope) === YES);
  }

  #refersToUnknown(pattern: Pattern): boolean {
    return referencesIn(pattern).some(
      (reference) => "capture" in reference || this.#unknown.covers(reference.tags[0] ?? ""),
    );
  }

  async #fields(fields: readonly FieldPattern[], tags: readonly string[]): Promise<Positions> {
    // What is known comes first: a rule for another action or role then needs no postings.
    const open: FieldPattern[] = [];
    for (const field of fields) {
      if (this.#isOpen(field, tags)) open.push(field);
      else if (!this.#holdsInProbe(field, tags)) return [];
    }
    let best: Positions;
    for (const field of open) best = shorter(best, await this.#openField(field, tags));
    return best;
  }

  async #openField(field: FieldPattern, parentTags: readonly string[]): Promise<Positions> {
    if (field.kind === "connective") return union(field.alternatives, (member) => this.#fields([member], parentTags));
    const tags = [...parentTags, field.tag];
    const [value] = field.values;
    return shorter(
      value === undefined ? undefined : await this.#value(value, tags),
      await this.#fields(field.fields, tags),
    );
  }

  async #value(value: ValuePattern, tags: readonly string[]): Promise<Positions> {
    const isUnknown = this.#unknown.covers(tags[0] ?? "");
    if (typeof value === "string") return isUnknown ? this.#having(tags, [value]) : undefined;
    if (value.kind === "connective") return union(value.alternatives, (member) => this.#value(member, tags));
    if (!(value instanceof RefForm) || isUnknown === this.#refersToUnknown(value)) return undefined;
    // An ownership match, written from either end.
    const [searched, known] = isUnknown ? [tags, value.target.tags] : [value.target.tags, tags];
    return this.#having(searched, textsAt([this.#probe.root], known));
  }

  async #having(tags: readonly string[], texts: readonly string[]): Promise<Positions> {
    const postings = await this.#unknown.postings(tags);
    return texts.length === 1
      ? (postings.get(texts[0] ?? "") ?? [])
      : [...new Set(texts)].flatMap((text) => postings.get(text) ?? []);
  }
}

/** Both parts must hold, so either one's candidates will do. */
function shorter(a: Positions, b: Positions): Positions {
  return a === undefined || (b !== undefined && b.length < a.length) ? b : a;
}

/** Only alternatives narrow: any other form may hold for all. */
async function union<Member>(
  members: readonly Member[] | undefined,
  narrow: (member: Member) => Promise<Positions>,
): Promise<Positions> {
  if (members === undefined) return undefined;
  const parts: (readonly number[])[] = [];
  for (const member of members) {
    const positions = await narrow(member);
    if (positions === undefined) return undefined;
    parts.push(positions);
  }
  return parts.flat();
}
