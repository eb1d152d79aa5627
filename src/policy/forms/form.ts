// How a star form is read. What it means once it is read is `ValueForm` or `Connective`, in patterns/pattern.ts.
import type { Memo } from "../../base/memo.js";
import type { Shape } from "../../request/fields/field.js";
import type { CheckContext, ValueKind } from "../../request/fields/value-kinds.js";
import type { Syntax, SyntaxList } from "../../sexp/syntax.js";
import type { Connective, Pattern, ValueForm } from "../patterns/pattern.js";
import type { RouteSegment } from "../patterns/route.js";
import type { Site } from "../patterns/site.js";

/** Where a value stands, and what can stand there. */
export interface ValueSite {
  readonly site: Site;
  readonly kind: ValueKind;
}

/** What a form may use of the rule that is being compiled. */
export interface Parsing {
  readonly checks: CheckContext;
  /** Each `(* ref route NAME)`, to be checked once all routes are known. */
  readonly captures: { readonly name: string; readonly node: Syntax }[];
  /** Lets the routes of a policy share their equal wildcards. */
  readonly segments: Memo<string, RouteSegment>;
}

/** Both kinds throw a TextError for a form that is wrong, or could never match where it stands. */
export interface ValueSyntax {
  /** The word after the star. */
  readonly name: string;
  parse(node: SyntaxList, at: ValueSite, parsing: Parsing): ValueForm;
}

export interface ConnectiveSyntax {
  readonly name: string;
  readonly negates: boolean;
  /** `compile` gives undefined for an operand whose error it has reported. `holder` has the fields; absent for values. */
  join<Operand extends Pattern>(
    node: SyntaxList,
    compile: (operand: Syntax) => Operand | undefined,
    holder?: Shape,
  ): Connective<Operand> | undefined;
}
