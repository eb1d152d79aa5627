import { fail } from "../../base/errors.js";
import { suggestFrom } from "../../base/spelling.js";
import { errorAt, type Syntax, type SyntaxList, starFormName } from "../../sexp/syntax.js";
import type { ConnectiveSyntax, ValueSite } from "../forms/form.js";
import { STAR_FORMS } from "../forms/registry.js";
import { WILDCARD } from "../forms/wildcard.js";
import {
  alternativesOf,
  type FieldPattern,
  type ListPattern,
  type Pattern,
  type ValuePattern,
} from "../patterns/pattern.js";
import { enterField, type Site } from "../patterns/site.js";
import type { Compilation } from "./compilation.js";

const MIXED = "a star form holds either values or fields, not both";

export function connectiveOf(node: Syntax): ConnectiveSyntax | undefined {
  const form = STAR_FORMS.get(starFormName(node) ?? "");
  return form && "join" in form ? form : undefined;
}

/** A plain list is a field; a form such as `set` is one if its first operand is. */
export function isField(node: Syntax): node is SyntaxList {
  if (node.kind === "atom") return false;
  const operand = node.items[1];
  return node.tag !== "*" || (operand !== undefined && connectiveOf(node) !== undefined && isField(operand));
}

/** Compiles a field of the list at `site`. Undefined after an error, which is then among the problems. */
export function compileField(node: Syntax, at: { site: Site }, compilation: Compilation): FieldPattern | undefined {
  const { site } = at;
  return compilation.problems.attempt(node, (): FieldPattern | undefined => {
    if (!isField(node)) throw errorAt(node, MIXED);
    const form = connectiveOf(node);
    if (form === undefined) return compileList(node, enterField(site, node.tag, compilation.checks), compilation);
    // Under a `not`, a deny's pattern says who is let through.
    const inner: Compilation = form.negates ? { ...compilation, effect: "allow" } : compilation;
    return form.join(node, (operand) => compileField(operand, at, inner), site.shape);
  });
}

function compileValue(node: Syntax, at: ValueSite, compilation: Compilation): ValuePattern | undefined {
  return compilation.problems.attempt(node, (): ValuePattern | undefined => {
    if (node.kind === "atom") return at.kind.check(node.text, "atom", compilation.checks);
    const name = starFormName(node) ?? fail(MIXED);
    if (name === "wildcard") return WILDCARD;
    const form = STAR_FORMS.get(name) ?? fail(`unknown star form ${name}`.trim(), suggestFrom(name, STAR_FORMS.keys()));
    if ("parse" in form) return form.parse(node, at, compilation);
    return form.join(node, (operand) => compileValue(operand, at, compilation));
  });
}

function compileList(node: SyntaxList, site: Site, compilation: Compilation): ListPattern {
  const { problems, shared } = compilation;
  const values: ValuePattern[] = [];
  const fields: FieldPattern[] = [];
  let literals: Map<string, string> | undefined;
  let position = 0;
  for (const item of node.items) {
    if (isField(item)) {
      const field = shared.fields.compile(item, { site, position: 0 }, compilation, compileField);
      if (field === undefined) continue;
      const literal = singleLiteral(field, site);
      if (literal !== undefined) {
        literals ??= new Map();
        if (!literals.has(item.tag)) literals.set(item.tag, literal);
        const message = `a query has only one (${item.tag} …), so it cannot match both`;
        if (literals.get(item.tag) !== literal) problems.error(item, message, "for either, use (* set …)");
      }
      fields.push(field);
      continue;
    }
    const kind = site.shape.values[position++];
    const value =
      kind === undefined
        ? refuseSurplus(item, site, compilation)
        : shared.values.compile(item, { site, position, kind }, compilation, compileValue);
    if (value !== undefined) values.push(value);
  }
  if (site.shape.others === "data" && position > 0 && fields.some((field) => field.kind === "list")) {
    problems.error(node, `(${site.tag} …) holds either a value or fields, never both`);
  }
  if (site.shape.values[0]?.groupKind !== undefined && isNegation(values[0])) {
    const suggestion = "for non-members, write (* not (group …))";
    problems.find(node, {
      code: "not-a-member",
      message: "this matches whoever is in any other group too",
      suggestion,
    });
  }
  if (missesAnonymous(site, fields, compilation)) {
    const suggestion = "to deny them too, write (* not (subject …))";
    problems.find(node, {
      code: "misses-anonymous",
      message: "this deny misses anonymous callers, who have no subject",
      suggestion,
    });
  }
  return { kind: "list", tag: site.tag, values: shared.values.row(values), fields: shared.fields.row(fields) };
}

function refuseSurplus(item: Syntax, { tag, shape }: Site, { problems }: Compilation): undefined {
  if (shape.values.length > 0) {
    const message = `(${tag} …) holds only ${shape.values.length === 1 ? "one value" : "a method and a path"}`;
    return problems.error(item, message, "for a choice, use (* set …); quote text that has spaces");
  }
  const field = shape.fields.has("id") ? "id" : shape.fields.has("ip") ? "ip" : "NAME";
  const suggestion =
    starFormName(item) === "wildcard"
      ? "leave it out: what a rule does not name can be anything"
      : `write (${tag} (${field} …))`;
  return problems.error(item, `(${tag} …) holds only fields`, suggestion);
}

/** The literal that the pattern asks of a field of which a query has only one. */
function singleLiteral(field: FieldPattern, site: Site): string | undefined {
  const literal = field.kind === "list" && site.shape.fields.get(field.tag)?.occurs && field.values[0];
  return typeof literal === "string" ? literal : undefined;
}

function isNegation(pattern: Pattern | undefined): boolean {
  return typeof pattern === "object" && pattern.kind === "connective" && pattern.negates;
}

function missesAnonymous(site: Site, fields: readonly FieldPattern[], { effect }: Compilation): boolean {
  if (effect !== "deny" || site.tag !== "subject" || !site.shape.isParty || site.root === "obo") return false;
  const isNegative = (pattern: Pattern | undefined): boolean =>
    typeof pattern === "object" &&
    (pattern.kind === "list"
      ? isNegative(pattern.values[0])
      : isNegation(pattern) || (alternativesOf(pattern)?.some(isNegative) ?? false));
  return fields.length > 0 && fields.every(isNegative);
}
