import { type Condition, either } from "../../engine/index/condition.js";
import type { Query } from "../../request/query.js";
import { errorAt } from "../../sexp/syntax.js";
import { highest, type Outcome } from "../patterns/outcome.js";
import {
  alternativesOf,
  type Connective,
  inTextOrder,
  type Pattern,
  patternText,
  SMALL_SET_SIZE,
} from "../patterns/pattern.js";
import type { ConnectiveSyntax } from "./form.js";

export const SET: ConnectiveSyntax = {
  name: "set",
  negates: false,
  join(node, compile, holder) {
    if (node.items.length < 2) throw errorAt(node, "an empty set matches nothing");
    const members = node.items.slice(1).flatMap((member) => compile(member) ?? []);
    // Atoms are matched and indexed fastest when they stand in one set.
    return new SetForm(holder ? members : flattened(members));
  },
};

const memberTexts = new WeakMap<object, ReadonlySet<string>>();

export class SetForm<Operand extends Pattern> implements Connective<Operand> {
  readonly kind = "connective";
  readonly negates = false;
  readonly operands: readonly Operand[];

  constructor(members: readonly Operand[]) {
    this.operands = members;
  }

  get alternatives(): readonly Operand[] {
    return this.operands;
  }

  match(outcomeOf: (member: Operand) => Outcome): Outcome {
    return highest(this.operands, outcomeOf);
  }

  index(conditionOf: (member: Operand) => Condition<Query>): Condition<Query> {
    return either(this.operands.map(conditionOf));
  }

  /** Looks for an equal member first, so that two long lists compare in linear time. */
  covers(narrower: Operand, covers: (wider: Operand, narrower: Operand) => boolean): boolean {
    if (this.operands.length > SMALL_SET_SIZE) {
      const texts = memberTexts.get(this) ?? new Set(this.operands.map(patternText));
      memberTexts.set(this, texts);
      if (texts.has(patternText(narrower))) return true;
    }
    return this.operands.some((member) => covers(member, narrower));
  }

  describe(): string {
    return `(* set ${this.operands.map(patternText).join(" ")})`;
  }

  normalize(normalize: (member: Operand) => Operand): Operand | Connective<Operand> {
    const members = inTextOrder(flattened(this.operands.map(normalize)));
    return members.length === 1 && members[0] ? members[0] : new SetForm(members);
  }
}

function flattened<Operand extends Pattern>(members: readonly Operand[]): Operand[] {
  return members.flatMap((member) => alternativesOf(member) ?? [member]);
}
