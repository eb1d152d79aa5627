import { decodeOctets, encodeOctets } from "../base/octets.js";
import { SexpError } from "./error.js";
import { BOUND_OPERATORS, type Bounds, type Interval, RANGE_TYPES, type RangeType, toInterval } from "./range.js";

/** A non-empty string of octets. A byte B that is not part of valid UTF-8 is the lone surrogate U+DC00 + B. */
export type Atom = string;

export interface List {
  readonly kind: "list";
  readonly tag: Atom;
  readonly elements: readonly Element[];
}

export interface Wildcard {
  readonly kind: "wildcard";
}

export interface SetForm {
  readonly kind: "set";
  readonly elements: readonly Element[];
}

export interface Prefix {
  readonly kind: "prefix";
  readonly value: Atom;
}

export interface Suffix {
  readonly kind: "suffix";
  readonly value: Atom;
}

export interface Range {
  readonly kind: "range";
  readonly type: RangeType;
  readonly bounds: Bounds;
}

export type StarForm = Wildcard | SetForm | Prefix | Suffix | Range;
export type Element = Atom | List | StarForm;

export function atom(value: string | Uint8Array): Atom {
  if (value.length === 0) throw new SexpError("an atom cannot be empty");
  if (typeof value !== "string") return decodeOctets(value);
  if (value.isWellFormed()) return value;
  if (/[\ud800-\udc7f\udd00-\udfff]/u.test(value)) throw new SexpError("an atom cannot hold half a surrogate pair");
  return decodeOctets(encodeOctets(value));
}

function checked(element: Element): Element {
  return typeof element === "string" ? atom(element) : element;
}

export function list(tag: Atom, ...elements: Element[]): List {
  return listOf(tag, elements);
}

/** `list` for more elements than a call can take as arguments. */
export function listOf(tag: Atom, elements: readonly Element[]): List {
  if (tag === "*") throw new SexpError("the tag * is kept for star forms");
  return { kind: "list", tag: atom(tag), elements: elements.map(checked) };
}

const WILDCARD: Wildcard = Object.freeze({ kind: "wildcard" });

export function wildcard(): Wildcard {
  return WILDCARD;
}

export function set(...elements: Element[]): SetForm {
  return setOf(elements);
}

/** `set` for more members than a call can take as arguments. */
export function setOf(members: readonly Element[]): SetForm {
  const elements = members.flatMap((member) =>
    typeof member !== "string" && member.kind === "set" ? member.elements : [checked(member)],
  );
  // An empty set in a query would be covered by every rule.
  if (elements.length === 0) throw new SexpError("a set needs at least one member");
  const tags = new Set<Atom>();
  for (const element of elements) {
    if (!isList(element)) continue;
    if (tags.has(element.tag)) {
      throw new SexpError(`two lists in one set have the tag ${element.tag}`, {
        suggestion: `move the set inside: (${element.tag} (* set …))`,
      });
    }
    tags.add(element.tag);
  }
  return { kind: "set", elements };
}

export function prefix(value: Atom): Prefix {
  return { kind: "prefix", value: atom(value) };
}

export function suffix(value: Atom): Suffix {
  return { kind: "suffix", value: atom(value) };
}

export function range(type: RangeType, bounds: Bounds = {}): Range {
  if (!Object.hasOwn(RANGE_TYPES, type)) throw new SexpError(`unknown range type ${type}`);
  const given = Object.entries(bounds).filter((entry): entry is [string, string] => entry[1] !== undefined);
  // A misspelt bound would leave that side of the range open.
  const unknown = given.find(([operator]) => !BOUND_OPERATORS.some((known) => known === operator));
  if (unknown) throw new SexpError(`unknown bound ${unknown[0]}`, { suggestion: "use ge, gt, le or lt" });
  const form: Range = {
    kind: "range",
    type,
    bounds: Object.fromEntries(given.map(([operator, value]) => [operator, atom(String(value))])),
  };
  intervalOf(form);
  return form;
}

const intervals = new WeakMap<Range, Interval>();

export function intervalOf(form: Range): Interval {
  let interval = intervals.get(form);
  if (interval === undefined) {
    interval = toInterval(RANGE_TYPES[form.type], form.bounds);
    intervals.set(form, interval);
  }
  return interval;
}

export function isList(element: Element): element is List {
  return typeof element !== "string" && element.kind === "list";
}
