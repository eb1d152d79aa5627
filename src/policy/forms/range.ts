import { fail } from "../../base/errors.js";
import {
  type Address,
  type AddressFamily,
  addressText,
  parseAddressBlock,
  parseUnmappedAddress,
} from "../../base/ip.js";
import { lowerAscii, toByteString } from "../../base/octets.js";
import type { Conjunction } from "../../engine/index/condition.js";
import type { RuleRangeType, ValueKind } from "../../request/fields/value-kinds.js";
import type { PathValue, Query } from "../../request/query.js";
import { advancedText, printAtom } from "../../sexp/print.js";
import {
  type Interval,
  intervalCovers,
  intervalHolds,
  type Ordering,
  RANGE_TYPES,
  toInterval,
} from "../../sexp/range.js";
import { readRangeSyntax, type SyntaxList, soleOperand } from "../../sexp/syntax.js";
import { addressBits, type Slot } from "../patterns/dimensions.js";
import { DOUBT, type Outcome, outcomeOf, YES } from "../patterns/outcome.js";
import { orLoosely, type ValueForm, type ValuePattern } from "../patterns/pattern.js";
import type { Scope } from "../patterns/scope.js";
import type { ValueSyntax } from "./form.js";

const DECIMAL = /^(-?\d{1,100})(?:\.(\d{1,100}))?(?:[eE]([+-]?\d{1,2}))?$/;
const DECIMAL_PLACES = 100;

// Fixed-point, because floating point would round 100.000000000000001 into `le 100`.
function decimalKey(text: string): bigint | undefined {
  const [, whole, fraction = "", exponent = "0"] = DECIMAL.exec(text) ?? [];
  const shift = DECIMAL_PLACES - fraction.length + Number(exponent);
  return whole === undefined || shift < 0 ? undefined : BigInt(whole + fraction) * 10n ** BigInt(shift);
}

const decimal: Ordering = { example: "19.95", keyOf: decimalKey };

const TYPES: Readonly<Record<RuleRangeType, Ordering>> = { ...RANGE_TYPES, decimal };

export const RANGE: ValueSyntax = {
  name: "range",
  parse(node, { kind }): ValueForm {
    const { type, bounds } = readRangeSyntax(node, TYPES);
    return rangeAt(node, kind, { type, interval: toInterval(TYPES[type], bounds) });
  },
};

/** A block is a range of addresses. */
export const CIDR: ValueSyntax = {
  name: "cidr",
  parse(node, { kind }): ValueForm {
    const { family, start, end } =
      parseAddressBlock(soleOperand(node)) ??
      fail("this is not an address block", "write it like 10.0.0.0/8 or 2001:db8::/32");
    return rangeAt(node, kind, { type: family, interval: { start, end } });
  },
};

type Span = Pick<RangeForm, "type" | "interval">;

function rangeAt(node: SyntaxList, { ranges, noun }: ValueKind, span: Span): ValueForm {
  if (ranges === undefined || ranges.includes(span.type)) return new RangeForm(span, advancedText(node));
  const suggestion = ranges.length > 0 ? `use the type ${ranges.join(" or ")}` : "list them in a set";
  return fail(`a range of type ${span.type} cannot hold ${noun}`, suggestion);
}

class RangeForm implements ValueForm {
  readonly kind = "value";
  readonly type: RuleRangeType;
  readonly interval: Interval;
  readonly #written: string;

  constructor({ type, interval }: Span, written: string) {
    this.type = type;
    this.interval = interval;
    this.#written = written;
  }

  get mayBeInDoubt(): boolean {
    return this.type !== "alpha";
  }

  match(text: string, scope: Scope): Outcome {
    return scope.steps.spend(text) ? this.#compare(text) : DOUBT;
  }

  matchPath(path: PathValue, scope: Scope): Outcome {
    return orLoosely(this.match(path.text, scope), path, (form) => intervalHolds(this.#loose, toByteString(form)));
  }

  /** Only addresses are indexed, by the bits that both ends share. */
  index(needs: Conjunction<Query>, slot: Slot): void {
    const {
      type: family,
      interval: { start, end },
    } = this;
    if (!isAddressType(family) || typeof start !== "bigint" || typeof end !== "bigint") return;
    const [first, last] = [addressBits({ family, value: start }), addressBits({ family, value: end - 1n })];
    let shared = 0;
    while (shared < first.length && first[shared] === last[shared]) shared++;
    needs.fit(slot.address, { kind: "prefix", value: first.slice(0, shared) });
  }

  example(): string | undefined {
    const { type: family, interval } = this;
    return isAddressType(family) ? addressText({ family, value: BigInt(interval.start ?? 0n) }) : undefined;
  }

  /** Ranges of two types never compare, as each is in doubt about other texts. */
  covers(narrower: ValuePattern): boolean {
    if (typeof narrower === "string") {
      const holdsLoosely = !narrower.startsWith("/") || intervalHolds(this.#loose, toByteString(lowerAscii(narrower)));
      return holdsLoosely && this.#compare(narrower) === YES;
    }
    return (
      narrower instanceof RangeForm &&
      narrower.type === this.type &&
      intervalCovers(this.interval, narrower.interval) &&
      intervalCovers(this.#loose, narrower.#loose)
    );
  }

  excludes(other: ValueForm): boolean {
    if (!(other instanceof RangeForm)) return false;
    if (other.type !== this.type) return isAddressType(this.type) && isAddressType(other.type);
    const precedes = ({ end }: Interval, { start }: Interval): boolean =>
      end !== undefined && start !== undefined && end <= start;
    return precedes(this.interval, other.interval) || precedes(other.interval, this.interval);
  }

  describe(): string {
    return this.#written;
  }

  normalize(): ValueForm {
    const bounds = [this.interval.start, this.interval.end].map((key) => printAtom(`=${key ?? ""}`));
    return new RangeForm(this, `(* range ${this.type} ${bounds.join(" ")})`);
  }

  /** PATH is in doubt where it lies in the range with letter case ignored, which is another range. */
  get #loose(): Interval {
    const [start, end] = [this.interval.start, this.interval.end].map((key) =>
      typeof key === "string" ? lowerAscii(key) : undefined,
    );
    return { start, end };
  }

  #compare(text: string): Outcome {
    const { type, interval } = this;
    if (isAddressType(type)) {
      const address = addressIn(text);
      return address ? outcomeOf(address.family === type && intervalHolds(interval, address.value)) : DOUBT;
    }
    const key = TYPES[type].keyOf(text);
    return key === undefined ? DOUBT : outcomeOf(intervalHolds(interval, key));
  }
}

function isAddressType(type: RuleRangeType): type is AddressFamily {
  return type === "ipv4" || type === "ipv6";
}

let lastAddress: { readonly text: string; readonly address: Address | undefined } | undefined;

/** A set of blocks asks about one text many times in a row. */
function addressIn(text: string): Address | undefined {
  if (lastAddress?.text !== text) lastAddress = { text, address: parseUnmappedAddress(text) };
  return lastAddress.address;
}
