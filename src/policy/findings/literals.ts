// Findings in one value of a rule, each with a fix that has been tried against the others.

import { DATE, HOST, PATH, PORT, TEXT, TIME } from "../../request/fields/value-kinds.js";
import { NONE } from "../../request/query.js";
import { printAtom } from "../../sexp/print.js";
import type { Syntax } from "../../sexp/syntax.js";
import type { ValueSite } from "../forms/form.js";
import type { Literal } from "../patterns/pattern.js";
import type { Site } from "../patterns/site.js";
import { type Fault, findForeignPath, findForeignText } from "./foreign.js";
import type { Inspection } from "./inspection.js";
import { findUnmatchedLiteral } from "./unmatched-literal.js";

const MAX_FIX_STEPS = 4;
const MAX_FIX_CHOICES = 20;

export function inspectLiteral(node: Syntax, literal: Literal, at: ValueSite, inspection: Inspection): void {
  const fault = faultIn(literal, at, inspection);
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
  if (kind === TEXT) return findForeignText(literal, site) ?? findTextBoundary(literal, site);
  return literal.use === "atom" ? findNarrowValue(literal.text, { kind, site }) : undefined;
}

function tagsOf({ tag, parent }: Site): string[] {
  const tags = parent?.parent ? tagsOf(parent) : [];
  tags.push(tag);
  return tags;
}

function adviceFor({ meant, suggestion }: Fault, at: ValueSite, inspection: Inspection): string | undefined {
  let choices = meant?.slice(0, MAX_FIX_CHOICES) ?? [];
  for (let step = 0; step < MAX_FIX_STEPS && choices.length > 0; step++) {
    const faults = choices.map((choice) => faultIn(choice, at, inspection));
    const hopeless = faults.find((fault) => fault !== undefined && fault.meant === undefined);
    if (hopeless) return hopeless.suggestion;
    if (faults.every((fault) => fault === undefined)) {
      const texts = choices.map(({ text, use }) =>
        use === "atom" ? printAtom(text) : `(* ${use} ${printAtom(text)})`,
      );
      return `write ${texts.length === 1 ? texts[0] : `(* set ${texts.join(" ")})`}`;
    }
    choices = choices.flatMap((choice, position) => faults[position]?.meant ?? choice).slice(0, MAX_FIX_CHOICES);
  }
  return suggestion;
}

function boundary({ text, use }: Literal, stranger: string, meant: Literal): Fault {
  const message = `(* ${use} ${printAtom(text)}) does not stop at a boundary, so it also matches ${stranger}`;
  return { code: "open-boundary", message, meant: [meant] };
}

/** A prefix that ends in punctuation is taken to be meant so. */
function findPathPrefix({ text, use }: Literal): Fault | undefined {
  if (use !== "prefix" || /[/._:@~-]$/.test(text)) return undefined;
  const message = `(* prefix ${printAtom(text)}) ends inside a segment, so it also matches ${text}-other`;
  return { code: "path-prefix", message, meant: [{ text: `${text}/**`, use: "route" }] };
}

function findHostBoundary(literal: Literal): Fault | undefined {
  const { text, use } = literal;
  if (use === "suffix" && /^[a-z\d]|^-[^.]*(?:\.[^.]*)?$/.test(text))
    return boundary(literal, `evil${text}`, { text: `.${text.replace(/^-/, "")}`, use });
  if (use !== "prefix" || !/[a-z\d]$/.test(text) || text.startsWith("[")) return undefined;
  const isWhole = DOMAIN.test(text);
  return boundary(
    literal,
    isWhole ? `${text}.evil.example` : `${text}x`,
    isWhole ? { text, use: "atom" } : { text: `${text}.`, use },
  );
}

const DOMAIN = /^(?:[a-z\d-]+\.)+[a-z]{2,}$/i;
const COMMON_DOMAIN = /\.(?:com|org|net|edu|gov|io|dev|example|test|internal|local)$/i;
const ADDRESS_TAG = /mail|upn|user|^id$|^sub$|^from$|^to$|sender|recipient/i;
const HOST_TAG = /host|domain|origin|authority|^hd$|^iss(?:uer)?$/i;

/** Where free text holds a host, an e-mail address, a URL or a SPIFFE ID. */
function findTextBoundary(literal: Literal, { tag, parent }: Site): Fault | undefined {
  const { text, use } = literal;
  if (use !== "prefix" && use !== "suffix") return undefined;
  const isAddress = /^[^@\s]+@/.test(text) && DOMAIN.test(text.slice(text.indexOf("@") + 1));
  if (isAddress && (use === "prefix" || /^[a-z\d]/i.test(text)))
    return boundary(literal, use === "prefix" ? `${text}.evil.example` : `evil${text}`, { text, use: "atom" });
  if (use === "prefix") {
    if (/^spiffe:\/\/.*[a-z\d]$/i.test(text))
      return boundary(
        literal,
        `${text}-other`,
        /\/sa\/[^/]+$/.test(text) ? { text, use: "atom" } : { text: `${text}/`, use },
      );
    if (!/^[a-z][a-z\d+.-]*:\/\/[^/?#]*[a-z\d]$/i.test(text)) return undefined;
    return boundary(
      literal,
      `${text}.evil.example`,
      /origin/i.test(tag) ? { text, use: "atom" } : { text: `${text}/`, use },
    );
  }
  if (!/^[a-z\d]/i.test(text)) return undefined;
  if (tag === "principal" || /^(?:ns|sa)\/|\/(?:ns|sa)\//.test(text))
    return boundary(literal, `…evil${text}`, { text: `/${text}`, use });
  const isMail = ADDRESS_TAG.test(tag) && (tag !== "id" || parent?.shape.isParty === true);
  if (!DOMAIN.test(text) || !(isMail || HOST_TAG.test(tag) || COMMON_DOMAIN.test(text))) return undefined;
  return boundary(literal, `${isMail ? "eve@" : ""}evil${text}`, { text: `${isMail ? "@" : "."}${text}`, use });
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
