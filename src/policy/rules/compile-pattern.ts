import { fail } from "../../base/errors.js";
import { suggestFrom } from "../../base/spelling.js";
import { errorAt, type Syntax, type SyntaxList, starFormName } from "../../sexp/syntax.js";
import { inspectField, inspectValue } from "../findings/inspect.js";
import type { ConnectiveSyntax, ValueSite } from "../forms/form.js";
import { STAR_FORMS } from "../forms/registry.js";
import { WILDCARD } from "../forms/wildcard.js";
import type { FieldPattern, ListPattern, ValuePattern } from "../patterns/pattern.js";
import { enterField, type Site } from "../patterns/site.js";
import type { Compilation } from "./compilation.js";
import { adviceForList, refuseSurplus } from "./misfits.js";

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
  const { problems, checks, inspection } = compilation;
  return problems.attempt(node, (): FieldPattern | undefined => {
    if (!isField(node)) throw errorAt(node, MIXED);
    const errorsBefore = problems.errors.length;
    const form = connectiveOf(node);
    const site = form ? at.site : enterField(at.site, node.tag, checks);
    const inner = inside(form, compilation);
    const pattern = form
      ? form.join(node, (operand) => compileField(operand, at, inner), site.shape)
      : compileList(node, site, compilation);
    if (pattern && inspection && problems.errors.length === errorsBefore) inspectField(node, pattern, site, inspection);
    return pattern;
  });
}

function compileValue(node: Syntax, at: ValueSite, compilation: Compilation): ValuePattern | undefined {
  const { problems, inspection } = compilation;
  const pattern = problems.attempt(node, (): ValuePattern | undefined => {
    if (node.kind === "atom") return at.kind.check(node.text, "atom", compilation.checks);
    const name = starFormName(node) ?? fail(MIXED);
    if (name === "wildcard") return WILDCARD;
    const form = STAR_FORMS.get(name) ?? fail(`unknown star form ${name}`.trim(), suggestFrom(name, STAR_FORMS.keys()));
    if ("parse" in form) return form.parse(node, at, compilation);
    const inner = inside(form, compilation);
    return form.join(node, (operand) => compileValue(operand, at, inner));
  });
  if (pattern !== undefined && inspection) inspectValue(node, pattern, at, inspection);
  return pattern;
}

function inside(form: ConnectiveSyntax | undefined, compilation: Compilation): Compilation {
  const { inspection } = compilation;
  if (!form?.negates || inspection === undefined) return compilation;
  return { ...compilation, inspection: { ...inspection, negations: inspection.negations + 1 } };
}

function compileList(node: SyntaxList, site: Site, compilation: Compilation): ListPattern {
  const { problems, shared } = compilation;
  const values: ValuePattern[] = [];
  const fields: FieldPattern[] = [];
  let literals: Map<string, string> | undefined;
  let position = 0;
  for (const item of node.items) {
    if (isField(item)) {
      const advice = adviceForList(item, site, position);
      if (advice !== undefined) {
        problems.error(item, `(${site.tag} …) has no field ${item.tag}`, advice);
        position++;
        continue;
      }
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
  return { kind: "list", tag: site.tag, values: shared.values.row(values), fields: shared.fields.row(fields) };
}

/** The literal that the pattern asks of a field of which a query has only one. */
function singleLiteral(field: FieldPattern, site: Site): string | undefined {
  const literal = field.kind === "list" && site.shape.fields.get(field.tag)?.occurs && field.values[0];
  return typeof literal === "string" ? literal : undefined;
}
