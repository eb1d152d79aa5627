import { parseAddressBlock } from "../../base/ip.js";
import { suggestFrom } from "../../base/spelling.js";
import { rootShape } from "../../request/fields/shapes.js";
import type { CheckContext, ValueKind } from "../../request/fields/value-kinds.js";
import { wildcard } from "../../sexp/element.js";
import { advancedText } from "../../sexp/print.js";
import { toInterval } from "../../sexp/range.js";
import {
  errorAt,
  readRangeSyntax,
  type Syntax,
  type SyntaxList,
  soleOperand,
  starFormName,
} from "../../sexp/syntax.js";
import type { Findings } from "./findings.js";
import type { CapturePattern, RangePattern, RefPattern, ValuePattern } from "./pattern.js";
import { RULE_RANGE_TYPES } from "./range-types.js";
import { parseRoute } from "./route.js";
import type { SharedParts } from "./shared-parts.js";
import { enterField, type Site } from "./site.js";

const STAR_FORMS = ["set", "not", "prefix", "suffix", "range", "cidr", "route", "ref"];

/** What compiling one rule gathers on the way. */
export interface Compilation {
  readonly findings: Findings;
  readonly shared: SharedParts;
  readonly effect: "allow" | "deny";
  /** Each `(* ref route NAME)`, to be checked once all routes are known. */
  readonly captures: { readonly name: string; readonly node: Syntax }[];
}

interface ValueSite {
  readonly kind: ValueKind;
  readonly site: Site;
}

/** The members of a set, or the one operand of a `not`. */
export function operandsOf(form: SyntaxList): readonly Syntax[] {
  const operands = form.items.slice(1);
  if (starFormName(form) === "not" && operands.length !== 1) {
    throw errorAt(form, "(* not …) takes exactly one operand", "for several, write (* not (* set …))");
  }
  if (operands.length === 0) throw errorAt(form, "an empty set matches nothing");
  return operands;
}

/** Undefined after an error, which is then among the findings. */
export function compileValue(node: Syntax, at: ValueSite, compilation: Compilation): ValuePattern | undefined {
  return compilation.findings.attempt(node, (context): ValuePattern | undefined => {
    if (node.kind === "atom") return at.kind.check(node.text, "atom", context);
    const name = starFormName(node);
    switch (name) {
      case "wildcard":
        return wildcard();
      case "set": {
        const members = operandsOf(node).flatMap((member) => {
          const value = compileValue(member, at, compilation) ?? [];
          return typeof value === "object" && "members" in value ? value.members : value;
        });
        return { kind: "set", members };
      }
      case "not": {
        const [operand] = operandsOf(node).map((inner) => compileValue(inner, at, compilation));
        if (operand === wildcard())
          throw errorAt(node, "(* not (*)) matches nothing", "for a missing field, write (* not (FIELD))");
        return operand && { kind: "not", operand };
      }
      case "prefix":
      case "suffix":
        return { kind: name, value: at.kind.check(soleOperand(node), name, context) };
      case "route":
        if (at.kind.takesRoutes)
          return parseRoute(at.kind.check(soleOperand(node), name, context), compilation.shared.segments);
        throw errorAt(
          node,
          `a route stands where ${at.kind.noun} goes`,
          at.site.tag === "http" ? "put a method, or (*) for any, before it" : undefined,
        );
      case "range":
      case "cidr":
        return compileRange(node, at.kind);
      case "ref":
        return compileRef(node, at.site, compilation, context);
      case undefined:
        throw errorAt(node, "a set holds either values or fields, not both");
      default:
        throw errorAt(node, `unknown star form ${name}`.trim(), suggestFrom(name, STAR_FORMS));
    }
  });
}

function compileRange(node: SyntaxList, kind: ValueKind): RangePattern {
  const { type, interval } = starFormName(node) === "cidr" ? readCidr(node) : readRange(node);
  if (kind.ranges !== undefined && !kind.ranges.includes(type)) {
    const suggestion = kind.ranges.length > 0 ? `use the type ${kind.ranges.join(" or ")}` : "list them in a set";
    throw errorAt(node, `a range of type ${type} cannot hold ${kind.noun}`, suggestion);
  }
  return { kind: "range", type, interval, text: advancedText(node) };
}

function readRange(node: SyntaxList): Pick<RangePattern, "type" | "interval"> {
  const { type, bounds } = readRangeSyntax(node, RULE_RANGE_TYPES);
  return { type, interval: toInterval(RULE_RANGE_TYPES[type], bounds) };
}

function readCidr(node: SyntaxList): Pick<RangePattern, "type" | "interval"> {
  const block = parseAddressBlock(soleOperand(node));
  if (block === undefined)
    throw errorAt(node, "this is not an address block", "write it like 10.0.0.0/8 or 2001:db8::/32");
  return { type: block.family, interval: { start: block.start, end: block.end } };
}

export function compileRef(
  node: SyntaxList,
  { root, finalQuery }: Pick<Site, "root" | "finalQuery">,
  compilation: Compilation,
  context: CheckContext,
): RefPattern | CapturePattern {
  const written = node.items.slice(1).map((item) => {
    if (item.kind === "atom") return item.text;
    throw errorAt(item, "a ref is a row of tags", "write it like (* ref subject id)");
  });
  const [first, name, ...surplus] = written;
  if (first === undefined) throw errorAt(node, "this ref names nothing", "write it like (* ref subject id)");
  if (first === "route") {
    if (name === undefined || surplus.length > 0) throw errorAt(node, "write a ref to a capture like (* ref route id)");
    compilation.captures.push({ name, node });
    return { kind: "capture", name };
  }
  // Settled here and not for each request, so that a property named `actor` cannot stand in for the actor.
  const isLinkField = first === finalQuery || rootShape(root).fields.has(first);
  const isOuter = finalQuery === undefined || (isLinkField && !rootShape(finalQuery).fields.has(first));
  const start = isOuter ? root : finalQuery;
  let site: Site = { tag: start, shape: rootShape(start), root, finalQuery };
  const tags = written.map((tag) => {
    site = enterField(site, tag, context);
    return site.tag;
  });
  if (site.shape.values.length === 0) {
    throw errorAt(
      node,
      `(${site.tag} …) holds no value to refer to`,
      `name one of its fields: (* ref ${written.join(" ")} …)`,
    );
  }
  return { kind: "ref", tags: isOuter ? tags : [start, ...tags] };
}
