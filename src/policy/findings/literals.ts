// Findings in one value of a rule, each with a fix that has been tried against the others.

import { DATE, HOST, IP, PATH, PORT, TEXT, TIME } from "../../request/fields/value-kinds.js";
import { NONE } from "../../request/query.js";
import { printAtom } from "../../sexp/print.js";
import type { Syntax } from "../../sexp/syntax.js";
import type { ValueSite } from "../forms/form.js";
import type { Literal } from "../patterns/pattern.js";
import { tagsOf } from "../patterns/site.js";
import { findAddressBoundary, findHostBoundary, findPathPrefix, findTextBoundary } from "./boundaries.js";
import type { Fault } from "./fault.js";
import { findForeignPath } from "./foreign-paths.js";
import { findForeignText } from "./foreign-values.js";
import { type Inspection, MAX_INSPECTED_LENGTH } from "./inspection.js";
import { findUnmatchedLiteral } from "./unmatched-literal.js";

const MAX_FIX_STEPS = 4;
const MAX_FIX_CHOICES = 20;

export function inspectLiteral(node: Syntax, literal: Literal, at: ValueSite, inspection: Inspection): void {
  const fault = literal.text.length > MAX_INSPECTED_LENGTH ? undefined : faultIn(literal, at, inspection);
  if (fault === undefined) return;
  const { code, message } = fault;
  inspection.find(node, { code, message, suggestion: adviceFor(fault, at, inspection) });
}

function faultIn(literal: Literal, at: ValueSite, { data }: Inspection): Fault | undefined {
  const { kind, site } = at;
  const misread = findMisreading(literal, at);
  return (
    misread ??
    (literal.use === "atom"
      ? findUnmatchedLiteral(literal.text, kind === TEXT ? tagsOf(site) : NONE, kind, data)
      : undefined)
  );
}

function findMisreading(literal: Literal, { kind, site }: ValueSite): Fault | undefined {
  if (kind === PATH) return findForeignPath(literal) ?? findPathPrefix(literal);
  if (kind === HOST) return findHostBoundary(literal);
  if (kind === IP) return findAddressBoundary(literal);
  if (kind === TEXT) return findForeignText(literal, site) ?? findTextBoundary(literal, site);
  return literal.use === "atom" ? findNarrowValue(literal.text, { kind, site }) : undefined;
}

function adviceFor({ meant, reading, suggestion }: Fault, at: ValueSite, inspection: Inspection): string | undefined {
  let choices = meant ?? [];
  for (let step = 0; step < MAX_FIX_STEPS && choices.length > 0 && choices.length <= MAX_FIX_CHOICES; step++) {
    const faults = choices.map((choice) => faultIn(choice, at, inspection));
    const hopeless = faults.find((fault) => fault !== undefined && !fault.meant?.length);
    if (hopeless) return hopeless.suggestion;
    if (faults.every((fault) => fault === undefined)) {
      const texts = choices.map(({ text, use }) =>
        use === "atom" ? printAtom(text) : `(* ${use} ${printAtom(text)})`,
      );
      return `${reading ? `${reading}, ` : ""}write ${texts.length === 1 ? texts[0] : `(* set ${texts.join(" ")})`}`;
    }
    choices = choices.flatMap((choice, position) => faults[position]?.meant ?? choice);
  }
  return suggestion;
}

function findNarrowValue(text: string, { kind, site }: ValueSite): Fault | undefined {
  if (kind === TIME || kind === DATE) {
    const suggestion = `for a span, use (* range ${kind === TIME ? "time" : "date"} ge A lt B)`;
    return site.tag === "as-of"
      ? undefined
      : { code: "narrow-value", message: "this matches for one second only", suggestion };
  }
  if (kind !== PORT || site.parent?.tag !== "http" || (text !== "80" && text !== "443")) return undefined;
  const message = `this is the port in the Host header, where clients leave ${text} out, so it hardly ever matches`;
  return { code: "narrow-value", message, suggestion: `use (scheme …), or (destination (port ${text}))` };
}
