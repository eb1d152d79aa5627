import { lowerAscii, startsWithOctets } from "../../base/octets.js";
import type { Conjunction } from "../../engine/index/condition.js";
import type { PathValue, Query } from "../../request/query.js";
import { printAtom } from "../../sexp/print.js";
import { soleOperand } from "../../sexp/syntax.js";
import type { Slot } from "../patterns/dimensions.js";
import { type Outcome, outcomeOf } from "../patterns/outcome.js";
import { fixedStartOf, type Literal, orLoosely, type ValueForm, type ValuePattern } from "../patterns/pattern.js";
import type { ValueSyntax } from "./form.js";

export const PREFIX: ValueSyntax = {
  name: "prefix",
  parse: (node, { kind }, { checks }) => new PrefixForm(kind.check(soleOperand(node), "prefix", checks)),
};

export class PrefixForm implements ValueForm {
  readonly kind = "value";
  readonly fixedStart: string;

  constructor(start: string) {
    this.fixedStart = start;
  }

  match(text: string): Outcome {
    return outcomeOf(startsWithOctets(text, this.fixedStart));
  }

  matchPath(path: PathValue): Outcome {
    return orLoosely(this.match(path.text), path, (form) => startsWithOctets(form, lowerAscii(this.fixedStart)));
  }

  index(needs: Conjunction<Query>, slot: Slot): void {
    if (slot.isPath) slot.needPathPrefix(needs, this.fixedStart);
    else needs.fit(slot.text, { kind: "prefix", value: this.fixedStart });
  }

  example(): string {
    return this.fixedStart;
  }

  covers(narrower: ValuePattern): boolean {
    return startsWithOctets(fixedStartOf(narrower), this.fixedStart);
  }

  excludes(other: ValueForm): boolean {
    const start = fixedStartOf(other);
    return !startsWithOctets(start, this.fixedStart) && !startsWithOctets(this.fixedStart, start);
  }

  literal(): Literal {
    return { text: this.fixedStart, use: "prefix" };
  }

  describe(): string {
    return `(* prefix ${printAtom(this.fixedStart)})`;
  }
}
