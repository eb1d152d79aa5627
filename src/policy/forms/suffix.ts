import { endsWithOctets, lowerAscii } from "../../base/octets.js";
import type { Conjunction } from "../../engine/index/condition.js";
import type { PathValue, Query } from "../../request/query.js";
import { printAtom } from "../../sexp/print.js";
import { soleOperand } from "../../sexp/syntax.js";
import type { Slot } from "../patterns/dimensions.js";
import { type Outcome, outcomeOf } from "../patterns/outcome.js";
import { type Literal, orLoosely, type ValueForm, type ValuePattern } from "../patterns/pattern.js";
import type { ValueSyntax } from "./form.js";

export const SUFFIX: ValueSyntax = {
  name: "suffix",
  parse: (node, { kind }, { checks }) => new SuffixForm(kind.check(soleOperand(node), "suffix", checks)),
};

export class SuffixForm implements ValueForm {
  readonly kind = "value";
  readonly end: string;

  constructor(end: string) {
    this.end = end;
  }

  match(text: string): Outcome {
    return outcomeOf(endsWithOctets(text, this.end));
  }

  matchPath(path: PathValue): Outcome {
    return orLoosely(this.match(path.text), path, (form) => endsWithOctets(form, lowerAscii(this.end)));
  }

  index(needs: Conjunction<Query>, slot: Slot): void {
    needs.fit(slot.text, { kind: "suffix", value: slot.isPath ? lowerAscii(this.end) : this.end });
  }

  example(): string {
    return this.end;
  }

  covers(narrower: ValuePattern): boolean {
    const end = narrower instanceof SuffixForm ? narrower.end : narrower;
    return typeof end === "string" && endsWithOctets(end, this.end);
  }

  excludes(other: ValueForm): boolean {
    return other instanceof SuffixForm && !this.covers(other) && !other.covers(this);
  }

  literal(): Literal {
    return { text: this.end, use: "suffix" };
  }

  describe(): string {
    return `(* suffix ${printAtom(this.end)})`;
  }
}
