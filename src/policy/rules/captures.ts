import { suggestFrom } from "../../base/spelling.js";
import { SexpError } from "../../sexp/error.js";
import type { Syntax } from "../../sexp/syntax.js";
import { RouteForm } from "../forms/route.js";
import { SetForm } from "../forms/set.js";
import {
  alternativesOf,
  type Connective,
  type FieldPattern,
  type Pattern,
  type ValuePattern,
} from "../patterns/pattern.js";
import { capturePosition, type RouteSite } from "../patterns/route.js";
import type { Compilation } from "./compilation.js";
import { connectiveOf } from "./compile-pattern.js";
import type { Variant } from "./rule.js";

const MAX_VARIANTS = 1000;

interface Choice<Part> {
  readonly pattern: Part;
  readonly routes: readonly RouteSite[];
}

/**
 * Multiplies out the sets that hold a route with one of these captures. Otherwise a route in a branch that failed
 * could lend its capture to a branch that matched.
 */
function expandVariants(pattern: FieldPattern, captures: readonly string[]): Variant[] {
  function valueChoices(value: ValuePattern, tags: readonly string[], position: number): Choice<ValuePattern>[] {
    if (value instanceof RouteForm && captures.some((name) => capturePosition(value, name) >= 0)) {
      return [{ pattern: value, routes: [{ route: value, tags, position }] }];
    }
    return choicesWithin<ValuePattern>(value, (member) => valueChoices(member, tags, position));
  }

  function fieldChoices(field: FieldPattern, parentTags: readonly string[]): Choice<FieldPattern>[] {
    if (field.kind === "connective")
      return choicesWithin<FieldPattern>(field, (member) => fieldChoices(member, parentTags));
    const tags = [...parentTags, field.tag];
    const values = product(field.values.map((value, position) => valueChoices(value, tags, position)));
    const fields = product(field.fields.map((inner) => fieldChoices(inner, tags)));
    checkCount(values.length * fields.length);
    return values.flatMap((chosenValues) =>
      fields.map((chosenFields) => ({
        pattern: { ...field, values: chosenValues.pattern, fields: chosenFields.pattern },
        routes: [...chosenValues.routes, ...chosenFields.routes],
      })),
    );
  }

  return fieldChoices(pattern, []);
}

function choicesWithin<Operand extends Pattern>(
  whole: Operand,
  choicesOf: (member: Operand) => Choice<Operand>[],
): Choice<Operand | Connective<Operand>>[] {
  // A connective's operands are of its own sort, which the compiler cannot tell of a type parameter.
  const form = typeof whole === "object" && whole.kind === "connective" ? (whole as Connective<Operand>) : undefined;
  const allOf = form?.allOf?.bind(form);
  if (form && allOf)
    return product(form.operands.map(choicesOf)).map(({ pattern, routes }) => ({ pattern: allOf(pattern), routes }));
  const choices = alternativesOf(whole)?.flatMap(choicesOf) ?? [];
  const capturing = choices.filter(({ routes }) => routes.length > 0);
  if (capturing.length === 0) return [{ pattern: whole, routes: [] }];
  checkCount(capturing.length);
  // The other members stay one choice, so that a long set does not multiply the rule.
  const members = choices.filter(({ routes }) => routes.length === 0).map(({ pattern }) => pattern);
  return members.length === 0 ? capturing : [...capturing, { pattern: new SetForm(members), routes: [] }];
}

function product<Part>(slots: readonly Choice<Part>[][]): Choice<Part[]>[] {
  let rows: Choice<Part[]>[] = [{ pattern: [], routes: [] }];
  for (const choices of slots) {
    checkCount(rows.length * choices.length);
    rows = rows.flatMap((row) =>
      choices.map(({ pattern, routes }) => ({
        pattern: [...row.pattern, pattern],
        routes: [...row.routes, ...routes],
      })),
    );
  }
  return rows;
}

function checkCount(count: number): void {
  if (count <= MAX_VARIANTS) return;
  throw new SexpError(`the sets around this rule's capturing routes give more than ${MAX_VARIANTS} combinations`, {
    suggestion: "split it into several rules",
  });
}

/** The rule's variants. A ref to a name that no route captures is among the problems afterwards. */
export function bindCaptures(node: Syntax, pattern: FieldPattern, compilation: Compilation): Variant[] | undefined {
  const { problems, captures } = compilation;
  const names = captures.map(({ name }) => name);
  const variants = problems.attempt(node, () => expandVariants(pattern, names));
  if (variants === undefined) return undefined;
  for (const { name, node: ref } of captures) {
    if (variants.some(({ routes }) => routes.some(({ route }) => capturePosition(route, name) >= 0))) continue;
    const advice = suggestFrom(name, capturedNames(node)) ?? `put {${name}} in a route that is not under a not`;
    problems.error(ref, `no route of this rule captures {${name}}`, advice);
  }
  return variants;
}

function capturedNames(node: Syntax): string[] {
  if (node.kind === "list") return connectiveOf(node)?.negates ? [] : node.items.flatMap(capturedNames);
  return [...node.text.matchAll(/\/\{([\w-]+)\}/g)].map(([, name = ""]) => name);
}
