import type { Conjunction } from "../../engine/index/condition.js";
import { type PathValue, type Query, splitPath } from "../../request/query.js";
import { printAtom } from "../../sexp/print.js";
import { errorAt, soleOperand } from "../../sexp/syntax.js";
import type { Slot } from "../patterns/dimensions.js";
import { DOUBT, type Outcome, outcomeOf, YES } from "../patterns/outcome.js";
import { fixedStartOf, type Literal, type ValueForm, type ValuePattern } from "../patterns/pattern.js";
import { matchRoute, normalRoute, parseRoute, type Route, type RouteSegment } from "../patterns/route.js";
import type { Scope } from "../patterns/scope.js";
import type { ValueSyntax } from "./form.js";

export const ROUTE: ValueSyntax = {
  name: "route",
  parse(node, { kind, site }, { checks, segments }): ValueForm {
    if (kind.takesRoutes) return new RouteForm(parseRoute(kind.check(soleOperand(node), "route", checks), segments));
    const suggestion = site.tag === "http" ? "put a method, or (*) for any, before it" : undefined;
    throw errorAt(node, `a route stands where ${kind.noun} goes`, suggestion);
  },
};

/** It is a route and does not hold one, which saves an object for each rule. */
export class RouteForm implements ValueForm, Route {
  readonly kind = "value";
  readonly text: string;
  readonly segments: readonly RouteSegment[];
  readonly isOpen: boolean;

  constructor({ text, segments, isOpen }: Route) {
    this.text = text;
    this.segments = segments;
    this.isOpen = isOpen;
  }

  get fixedStart(): string {
    const open = this.segments.findIndex((segment) => typeof segment !== "string");
    return `/${(open < 0 ? this.segments : [...this.segments.slice(0, open), ""]).join("/")}`;
  }

  match(text: string, scope: Scope): Outcome {
    return scope.steps.spend(text) ? outcomeOf(this.#holds(splitPath(text))) : DOUBT;
  }

  matchPath(path: PathValue): Outcome {
    return matchRoute(this, path.segments);
  }

  index(needs: Conjunction<Query>, slot: Slot): void {
    slot.needSegments(needs, this.segments);
  }

  example(): string {
    return `/${this.segments.map((segment) => (typeof segment === "string" ? segment : "*")).join("/")}`;
  }

  covers(narrower: ValuePattern): boolean {
    if (typeof narrower === "string") return this.#holds(splitPath(narrower));
    if (!(narrower instanceof RouteForm)) {
      const start = fixedStartOf(narrower);
      return this.isOpen && start.startsWith("/") && this.#holds(start.split("/").slice(1, -1));
    }
    const surplus = narrower.segments.length - this.segments.length;
    return (
      (this.isOpen ? surplus >= 0 : surplus === 0 && !narrower.isOpen) &&
      this.segments.every((segment, at) => typeof segment !== "string" || segment === narrower.segments[at])
    );
  }

  literal(): Literal {
    return { text: this.text, use: "route" };
  }

  describe(): string {
    return `(* route ${printAtom(this.text)})`;
  }

  normalize(): ValueForm {
    return new RouteForm(normalRoute(this));
  }

  #holds(segments: readonly string[] | undefined): boolean {
    return segments !== undefined && matchRoute(this, segments) === YES;
  }
}
