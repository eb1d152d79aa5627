import { ALWAYS, type Condition } from "../../engine/index/condition.js";
import type { Query } from "../../request/query.js";
import { errorAt } from "../../sexp/syntax.js";
import { negate, type Outcome } from "../patterns/outcome.js";
import { type Connective, type Pattern, patternText } from "../patterns/pattern.js";
import type { ConnectiveSyntax } from "./form.js";
import { WILDCARD } from "./wildcard.js";

export const NOT: ConnectiveSyntax = {
  name: "not",
  negates: true,
  join(node, compile, holder) {
    const [, written, surplus] = node.items;
    if (written === undefined || surplus !== undefined)
      throw errorAt(node, "(* not …) takes exactly one operand", "for several, write (* not (* set …))");
    const operand = compile(written);
    if (operand === WILDCARD)
      throw errorAt(node, "(* not (*)) matches nothing", "for a missing field, write (* not (FIELD))");
    const tag = written.kind === "list" && written.items.length === 0 ? written.tag : "";
    if (holder?.fields.get(tag)?.occurs === "always")
      throw errorAt(node, `(${tag}) is always there`, `name what must be missing: (* not (${tag} (NAME)))`);
    return operand === undefined ? undefined : new NotForm(operand);
  },
};

class NotForm<Operand extends Pattern> implements Connective<Operand> {
  readonly kind = "connective";
  readonly negates = true;
  readonly #operand: Operand;

  constructor(operand: Operand) {
    this.#operand = operand;
  }

  get operands(): readonly Operand[] {
    return [this.#operand];
  }

  match(outcomeOf: (operand: Operand) => Outcome): Outcome {
    return negate(outcomeOf(this.#operand));
  }

  index(): Condition<Query> {
    return ALWAYS;
  }

  covers(narrower: Operand): boolean {
    return narrower instanceof NotForm && narrower.describe() === this.describe();
  }

  describe(): string {
    return `(* not ${patternText(this.#operand)})`;
  }

  normalize(normalize: (operand: Operand) => Operand): Connective<Operand> {
    return new NotForm(normalize(this.#operand));
  }
}
