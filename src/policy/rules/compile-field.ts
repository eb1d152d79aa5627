import { SUBJECT } from "../../request/fields/shapes.js";
import { errorAt, type Syntax, type SyntaxList, starFormName } from "../../sexp/syntax.js";
import { type Compilation, compileValue, operandsOf } from "./compile-value.js";
import type { FieldPattern, ListPattern, ValuePattern } from "./pattern.js";
import type { PartSite } from "./shared-parts.js";
import { enterField, type Site } from "./site.js";

/** A plain list is a field; a `set` or `not` is one if its first operand is. */
export function isField(node: Syntax): node is SyntaxList {
  if (node.kind === "atom") return false;
  const name = starFormName(node);
  const operand = node.items[1];
  return name === undefined || ((name === "set" || name === "not") && operand !== undefined && isField(operand));
}

/** Compiles a field of the list at `parent`. Undefined after an error, which is then among the findings. */
export function compileField(node: Syntax, parent: Site, compilation: Compilation): FieldPattern | undefined {
  return compilation.findings.attempt(node, (context): FieldPattern | undefined => {
    if (!isField(node)) throw errorAt(node, "a set holds either values or fields, not both");
    const name = starFormName(node);
    if (name === undefined) return compileList(node, enterField(parent, node.tag, context), compilation);
    // Under a `not`, a deny's pattern says who is let through.
    const inner: Compilation = name === "not" ? { ...compilation, effect: "allow" } : compilation;
    const members = operandsOf(node).flatMap((operand) => compileField(operand, parent, inner) ?? []);
    if (name === "set") return { kind: "set", members };
    const [operand] = members;
    const [, written] = node.items;
    if (
      written?.kind === "list" &&
      written.items.length === 0 &&
      parent.shape.fields.get(written.tag)?.occurs === "always"
    ) {
      throw errorAt(
        node,
        `(${written.tag}) is always there`,
        `name what must be missing: (* not (${written.tag} (NAME)))`,
      );
    }
    return operand && { kind: "not", operand };
  });
}

function compileList(node: SyntaxList, site: Site, compilation: Compilation): ListPattern {
  const { findings, shared } = compilation;
  const values: ValuePattern[] = [];
  const fields: FieldPattern[] = [];
  let literals: Map<string, string> | undefined;
  let position = 0;
  for (const item of node.items) {
    if (isField(item)) {
      const field = shared.fields.compile(item, { site, position: 0 }, compilation, compileFieldAt);
      if (field === undefined) continue;
      const single = singleLiteral(field, site);
      if (single !== undefined) literals ??= new Map();
      if (single !== undefined && literals !== undefined && contradicts(single, literals)) {
        findings.error(
          item,
          `a query has only one (${item.tag} …), so it cannot match both`,
          "for either, use (* set …)",
        );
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
    findings.error(node, `(${site.tag} …) holds either a value or fields, never both`);
  }
  if (
    site.tag === "group" &&
    site.shape.others === undefined &&
    typeof values[0] === "object" &&
    values[0].kind === "not"
  ) {
    findings.warning(
      node,
      "this matches whoever is in any other group too",
      "for non-members, write (* not (group …))",
    );
  }
  if (missesAnonymous(site, fields, compilation)) {
    const suggestion = "to deny them too, write (* not (subject …))";
    findings.warning(node, "this deny misses anonymous callers, who have no subject", suggestion);
  }
  return { kind: "list", tag: site.tag, values: shared.values.row(values), fields: shared.fields.row(fields) };
}

function compileFieldAt(node: Syntax, { site }: PartSite, compilation: Compilation): FieldPattern | undefined {
  return compileField(node, site, compilation);
}

function refuseSurplus(item: Syntax, { tag, shape }: Site, { findings }: Compilation): undefined {
  const count = shape.values.length;
  if (count > 0) {
    const holds = count === 1 ? "one value" : "a method and a path";
    return findings.error(
      item,
      `(${tag} …) holds only ${holds}`,
      "for a choice, use (* set …); quote text that has spaces",
    );
  }
  const field = shape.fields.has("id") ? "id" : shape.fields.has("ip") ? "ip" : "NAME";
  const suggestion =
    starFormName(item) === "wildcard"
      ? "leave it out: what a rule does not name can be anything"
      : `write (${tag} (${field} …))`;
  return findings.error(item, `(${tag} …) holds only fields`, suggestion);
}

/** The literal that the pattern asks of a field of which a query has only one. */
function singleLiteral(field: FieldPattern, site: Site): { tag: string; literal: string } | undefined {
  if (field.kind !== "list") return undefined;
  const literal = field.values[0];
  return typeof literal === "string" && site.shape.fields.get(field.tag)?.occurs
    ? { tag: field.tag, literal }
    : undefined;
}

function contradicts({ tag, literal }: { tag: string; literal: string }, earlier: Map<string, string>): boolean {
  if (!earlier.has(tag)) earlier.set(tag, literal);
  return earlier.get(tag) !== literal;
}

function missesAnonymous(site: Site, fields: readonly FieldPattern[], { effect }: Compilation): boolean {
  if (effect !== "deny" || site.shape !== SUBJECT || site.root === "obo") return false;
  const isNegative = (pattern: FieldPattern | ValuePattern | undefined): boolean =>
    typeof pattern === "object" &&
    (pattern.kind === "not" ||
      (pattern.kind === "set" && pattern.members.some(isNegative)) ||
      (pattern.kind === "list" && isNegative(pattern.values[0])));
  return fields.length > 0 && fields.every(isNegative);
}
