import { lowerAscii } from "../../base/octets.js";
import { PathValue, type QueryValue, textOf } from "../../request/value.js";
import { DOUBT, NO, type Outcome, YES } from "./outcome.js";
import type { ValuePattern } from "./pattern.js";

/** Up to here, trying each member is as quick as a table, and takes no memory. */
export const SMALL_SET_SIZE = 8;

const known = new WeakMap<readonly ValuePattern[], AtomSet>();

/** The members of a large set, with its atoms in a hash table. */
export class AtomSet {
  /** The members that are not atoms. */
  readonly others: readonly ValuePattern[];
  readonly #atoms: ReadonlySet<string>;
  #lowerAtoms: ReadonlySet<string> | undefined;

  private constructor(members: readonly ValuePattern[]) {
    this.others = members.filter((member) => typeof member !== "string");
    this.#atoms = new Set(members.filter((member) => typeof member === "string"));
  }

  static of(members: readonly ValuePattern[]): AtomSet {
    let set = known.get(members);
    if (set === undefined) {
      set = new AtomSet(members);
      known.set(members, set);
    }
    return set;
  }

  /** The best outcome of any atom against the value as a whole. */
  match(value: QueryValue): Outcome {
    if (this.#atoms.has(textOf(value))) return YES;
    if (!(value instanceof PathValue)) return NO;
    this.#lowerAtoms ??= new Set([...this.#atoms].map((atom) => lowerAscii(atom)));
    return value.looseForms.some((form) => this.#lowerAtoms?.has(form)) ? DOUBT : NO;
  }
}
