import { parseExactInstant } from "../base/instant.js";
import { type AddressFamily, parseAddress } from "../base/ip.js";
import { toByteString } from "../base/octets.js";
import { SexpError } from "./error.js";

/** A value's place in its type's order. Keys of one type are all numbers, or all byte strings. */
type OrderKey = bigint | string;

export interface Ordering {
  /** What a value looks like, for error messages. */
  readonly example: string;
  /** Undefined when the text is not of this type. */
  keyOf(text: string): OrderKey | undefined;
  /** All values of the type, where they have ends. */
  readonly extent?: Interval;
}

/** The keys from `start` up to but not including `end`. A missing one is no limit. */
export interface Interval {
  readonly start?: OrderKey | undefined;
  readonly end?: OrderKey | undefined;
}

export interface Bounds {
  readonly ge?: string;
  readonly gt?: string;
  readonly le?: string;
  readonly lt?: string;
}

export const BOUND_OPERATORS = ["ge", "gt", "le", "lt"] as const;

function addresses(family: AddressFamily, bits: bigint, example: string): Ordering {
  const keyOf = (text: string): bigint | undefined => {
    const address = parseAddress(text);
    return address?.family === family ? address.value : undefined;
  };
  return { example, keyOf, extent: { start: 0n, end: 1n << bits } };
}

function secondOfDay(text: string): bigint | undefined {
  const parts = /^([01]\d|2[0-3]):([0-5]\d):([0-5]\d)$/.exec(text);
  return parts ? BigInt(Number(parts[1]) * 3600 + Number(parts[2]) * 60 + Number(parts[3])) : undefined;
}

export const RANGE_TYPES = {
  alpha: { example: "abc", keyOf: toByteString, extent: { start: "\0" } },
  // The cap on digits keeps BigInt, which parses in quadratic time, away from huge request values.
  numeric: { example: "42", keyOf: (text) => (/^-?\d{1,100}$/.test(text) ? BigInt(text) : undefined) },
  date: { example: "2027-01-31T00:00:00Z", keyOf: parseExactInstant },
  time: { example: "08:30:00", keyOf: secondOfDay, extent: { start: 0n, end: 86_400n } },
  ipv4: addresses("ipv4", 32n, "192.0.2.1"),
  ipv6: addresses("ipv6", 128n, "2001:db8::1"),
} as const satisfies Record<string, Ordering>;

export type RangeType = keyof typeof RANGE_TYPES;

/** The very next key. With it, `gt 4` and `ge 5` become the same interval. */
export function successor(key: OrderKey): OrderKey {
  return typeof key === "string" ? `${key}\0` : key + 1n;
}

/** Throws if a bound is not of the type, or no value lies between the bounds. */
export function toInterval(ordering: Ordering, bounds: Bounds): Interval {
  const [ge, gt, le, lt] = BOUND_OPERATORS.map((operator) => {
    const text = bounds[operator];
    if (text === undefined) return undefined;
    const key = ordering.keyOf(text);
    if (key !== undefined) return key;
    throw new SexpError(`the bound ${text} is not of the range's type`, {
      suggestion: `write it like ${ordering.example}`,
    });
  });
  if ((ge !== undefined && gt !== undefined) || (le !== undefined && lt !== undefined)) {
    throw new SexpError("a range takes at most one lower bound and one upper bound");
  }
  const start = gt === undefined ? (ge ?? ordering.extent?.start) : successor(gt);
  const end = le === undefined ? (lt ?? ordering.extent?.end) : successor(le);
  if (start !== undefined && end !== undefined && start >= end) {
    throw new SexpError("this range is empty", {
      suggestion: "swap the bounds; a span that wraps round, as a night does, is a set of two ranges",
    });
  }
  return { start, end };
}

export function intervalHolds({ start, end }: Interval, key: OrderKey): boolean {
  return (start === undefined || key >= start) && (end === undefined || key < end);
}

export function intervalCovers(outer: Interval, inner: Interval): boolean {
  return (
    (outer.start === undefined || (inner.start !== undefined && inner.start >= outer.start)) &&
    (outer.end === undefined || (inner.end !== undefined && inner.end <= outer.end))
  );
}
