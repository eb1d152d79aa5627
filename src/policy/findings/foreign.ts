// What means something in another language, and here is only text.

import { parseAddressBlock } from "../../base/ip.js";
import { printAtom } from "../../sexp/print.js";
import type { SyntaxList } from "../../sexp/syntax.js";
import { STAR_FORMS } from "../forms/registry.js";
import type { Literal } from "../patterns/pattern.js";
import type { Site } from "../patterns/site.js";
import type { Finding } from "./codes.js";
import { listsAmong } from "./inspection.js";

export interface Fault extends Finding {
  /** What was probably meant: any one of these. It may have a fault of its own. */
  readonly meant?: readonly Literal[];
}

const REGULAR_EXPRESSION =
  /^\^\D|[^.]\.[*+]|^\.[*+]|\\[dws][+*{]|\\\.|\[\^?(?:\w-\w|\\[dws])[^\]]*\]|\][+*{]|\([^()|]+\|[^()]+\)|[)\]*+]\$$/;
const PARAMETER = /^(?::[A-Za-z_]\w*\*?|<[^<>]+>|\[+(?:\.\.\.)?[A-Za-z_]\w*\]+|%[sd]|\.\.\.)$|\{.*\}/;
const REST_PARAMETER = /^(?:\.[*+]\$?|\.\.\.|\[+\.\.\..*|<path:.*|\{\*.*|\{.*(?:\*|\.\.\.|:path)\}|:\w+\*|\*\*.*)$/;
const PLACEHOLDER =
  /^(?:\$?\{\{?\s*[A-Za-z_][\w.-]*\s*\}?\}|<[A-Za-z_][\w-]*>|\$?(?:input\.|request\.)?subject\.[\w.]+)$/;
/** Headers whose own syntax has lists and stars. */
const LIST_HEADER =
  /^(?:accept.*|access-control-.*|allow|cache-control|connection|content-(?:encoding|language)|cookie|forwarded|if-.*|pragma|prefer|priority|range|sec-.*|te|user-agent|via|x-forwarded-.*)$/;
/** Parameters that commonly hold a list. */
const LIST_PARAMETER =
  /^\$?(?:bbox|columns|embed|exclude|expand|fields.*|ids|include|order(?:_?by)?|scopes?|select|sort(?:_?by)?)$/i;

function fault(what: string, more: Pick<Fault, "meant" | "suggestion">): Fault {
  return { code: "foreign-pattern", message: `${what} only as the very text that is written`, ...more };
}

export function findForeignPath({ text, use }: Literal): Fault | undefined {
  if (!(use === "route" ? /[^\w/.{}*-]|\.\.\./ : /[^\w/.-]|\.\.\./).test(text)) return undefined;
  if (/,\/|,$|\|\//.test(text)) {
    const meant = text.split(/[,|](?=\/|$)/).flatMap((part) => (part ? { text: part, use } : []));
    return fault("this list of paths matches", { meant });
  }
  const isForeign = (segment: string): boolean =>
    !(use === "route" && /^(?:\*\*?|\{[\w-]+\})$/.test(segment)) &&
    (PARAMETER.test(segment) || REGULAR_EXPRESSION.test(segment) || /[*|]|.\$$|\[\^$/.test(segment));
  const segments = text.split("/");
  const found = segments.find(isForeign);
  if (found === undefined) return undefined;
  const what = `${found} is no ${PARAMETER.test(found) ? "parameter" : "pattern"} here: it matches`;
  if (use === "suffix" || text.includes("[^/"))
    return fault(what, { suggestion: "a route has * for a segment, and ** for the rest" });
  const names = new Set<string>();
  const parts = segments.map((segment, at) => {
    if (!isForeign(segment)) return segment;
    if (at === segments.length - 1 && REST_PARAMETER.test(segment)) return "**";
    if (/^[\w.-]+\$$/.test(segment)) return segment.slice(0, -1);
    const name = /^(?::|<(?:\w+:)?|\[|\$?\{+)([A-Za-z_]\w*)(?:[>\]}]*$|:)/.exec(segment)?.[1];
    return name !== undefined && names.size < names.add(name).size && !text.includes(`/{${name}}`) ? `{${name}}` : "*";
  });
  const rest = use === "prefix" && parts.at(-1) !== "**" ? "/**" : "";
  return fault(what, { meant: [{ text: parts.join("/").replace(/\/$/, "") + rest, use: "route" }] });
}

/** For a value that may be any text. */
export function findForeignText(literal: Literal, { tag, parent, isRoot }: Site): Fault | undefined {
  const { text, use } = literal;
  if (/^[\w@-]*(?:\.[\w@-]+)*$/.test(text) && !text.includes("subject.")) return undefined;
  const others = parent?.shape.fields.has(tag) ? undefined : parent?.shape.others;
  if (others === "header" && LIST_HEADER.test(tag) && (!text.includes("*") || /^(?:accept|access|if-)/.test(tag))) {
    return /^['`^]/.test(text) ? findQuotes(literal) : undefined;
  }
  const isResourceId = isRoot || others === "query" || (tag === "id" && !parent?.shape.isParty);
  // A gateway that asks over AuthZEN names a route by its template.
  if (text.startsWith("/") && isResourceId && !text.includes("*")) return undefined;
  if (use === "route" || (text.startsWith("/") && !/\s|\*/.test(text) && parent?.tag !== "body"))
    return findForeignPath(literal);
  if (/^(?:\{\s*"|\[\s*["{])/.test(text)) return undefined;
  const isListSound = parent?.tag === "query" && LIST_PARAMETER.test(tag);
  return (
    findQuotes(literal) ??
    findPlaceholder(literal) ??
    (isListSound ? undefined : findList(literal, { isName: others === undefined, isId: /^(?:id|sub)$/.test(tag) })) ??
    findWildcards(literal) ??
    findComparison(literal, tag) ??
    findPrincipal(literal, tag)
  );
}

function findQuotes({ text, use }: Literal): Fault | undefined {
  const inner = /^(['`])(.+)\1$/s.exec(text)?.[2];
  if (inner !== undefined) return fault("single quotes do not quote: this matches", { meant: [{ text: inner, use }] });
  return REGULAR_EXPRESSION.test(text) ? regularExpression({ text, use }) : undefined;
}

function regularExpression({ text, use }: Literal): Fault {
  const what = "there are no regular expressions: this matches";
  const [, open = "", body = "", close = ""] = /^\^?(\.[*+])?(.*?)(\.[*+])?\$?$/s.exec(text) ?? [];
  const choices = body.replace(/^\((.*)\)$/s, "$1").split("|");
  const isAnchored = { start: text.startsWith("^"), end: text.endsWith("$") };
  const isOpen = {
    start: open !== "" || (isAnchored.end && !isAnchored.start && !close),
    end: close !== "" || (isAnchored.start && !isAnchored.end && !open),
  };
  if (
    use !== "atom" ||
    (isOpen.start && isOpen.end) ||
    !choices.every((choice) => /^(?:[\w@:/.-]|\\\.)+$/.test(choice))
  )
    return fault(what, { suggestion: "use prefix, suffix, route, range or set" });
  const form = isOpen.start ? "suffix" : isOpen.end ? "prefix" : "atom";
  return fault(what, { meant: choices.map((choice) => ({ text: choice.replaceAll("\\", ""), use: form })) });
}

function findPlaceholder({ text }: Literal): Fault | undefined {
  if (!PLACEHOLDER.test(text)) return undefined;
  const suggestion = "for another value of the request, use (* ref subject id) or (* ref route NAME); for any, (*)";
  return fault("nothing is filled in here: this matches", { suggestion });
}

/** In free data, "Doe, Jane" and `CN=a,O=b` are single values. So is an id such as `auth0|123`. */
function findList({ text, use }: Literal, { isName, isId }: { isName: boolean; isId: boolean }): Fault | undefined {
  const bare = text.replace(/^\[([^:]*)\]$|^\{(.*,.*)\}$|^\[([^\]]*)$|^([^[]*)\]$/s, "$1$2$3$4");
  const hasCommas = /,$/.test(bare) || (!bare.includes("=") && (isName ? /,/ : /^(?![\d,.-]+$)\S*,\S*$/).test(bare));
  const hasBars = /^[A-Za-z_-]+(?:\|[A-Za-z_-]+)+$/.test(bare) && !(isId && /^[a-z-]+\|\w{12,}$/.test(bare));
  if (!hasCommas && !hasBars && bare === text) return undefined;
  const meant = bare.split(hasBars ? "|" : ",").flatMap((part) => (part.trim() ? { text: part.trim(), use } : []));
  return fault("this is no list: it matches", meant.length > 0 ? { meant } : { suggestion: "use (* set A B)" });
}

function findWildcards({ text, use }: Literal): Fault | undefined {
  // With spaces around it, as in SQL or a crontab, a star is text.
  if (!text.includes("*") || /(?:^|\s)\*(?:\/\d+)?\s|\s\*$/.test(text)) return undefined;
  const what = "* is no wildcard here: this matches";
  if (/^\*+$/.test(text)) return fault(what, { suggestion: "write (*)" });
  const [, start, body = "", end] = /^(\*+)?([^*]+)(\*+)?$/.exec(text) ?? [];
  const form = start && !end ? "suffix" : end && !start ? "prefix" : undefined;
  if (form === undefined || (use !== "atom" && use !== form))
    return fault(what, { suggestion: "use prefix, suffix or route" });
  return fault(what, { meant: [{ text: body, use: form }] });
}

function findComparison({ text, use }: Literal, tag: string): Fault | undefined {
  if (use !== "atom") return undefined;
  const what = "there are no operators: this matches";
  const [, operator = "", number] = /^([<>]=?)(-?\d+(?:\.\d+)?)$/.exec(text) ?? [];
  const bound = `${operator.startsWith("<") ? "l" : "g"}${operator.endsWith("=") ? "e" : "t"}`;
  if (number !== undefined) return fault(what, { suggestion: `write (* range decimal ${bound} ${number})` });
  if (/^\d+\.\.\d+$/.test(text)) return fault(what, { suggestion: "for a span, use (* range numeric ge A le B)" });
  if (/^!=?[A-Za-z]/.test(text)) return fault(what, { suggestion: `put (* not …) around (${printAtom(tag)} …)` });
  const [, name, value] = /^([\w-]*)==?([^=]+)$/.exec(text) ?? [];
  if (value !== undefined && ["", "id", tag].includes(name ?? ""))
    return fault(what, { meant: [{ text: value, use }] });
  const isBlock = text.includes("/") && /(?:^|[\W_])ip(?:$|[\W_])|Ip$|addr/.test(tag) && parseAddressBlock(text);
  return isBlock ? fault("this is no block: it matches", { suggestion: `use (* cidr …)` }) : undefined;
}

function findPrincipal({ text, use }: Literal, tag: string): Fault | undefined {
  if (use === "suffix" || !/^(?:principal|id)$/.test(tag) || !/^[\w.-]+\/ns\//.test(text)) return undefined;
  const message = "a principal starts with spiffe://, which Istio's policies leave out, so this matches none";
  return { code: "foreign-pattern", message, meant: [{ text: `spiffe://${text}`, use }] };
}

/** For the tag of a list among names that are not built in. */
export function findForeignName(
  list: SyntaxList,
  { site, isAlone }: { site: Site; isAlone: boolean },
): Finding | undefined {
  const { tag, items } = list;
  if (/^[\w-]*$/.test(tag) && !STAR_FORMS.has(tag) && tag !== "or" && tag !== "and") return undefined;
  const name = (what: string, suggestion: string): Finding => ({
    code: "foreign-pattern",
    message: `${printAtom(tag)} is read as a name inside (${site.tag} …), not as ${what}`,
    suggestion,
  });
  const form = STAR_FORMS.get(tag.replace(/^\*/, ""));
  const holdsFields = listsAmong(items).length > 0;
  // Keys such as ref, route and range are common, so they count only where a value could stand.
  const isValueForm =
    isAlone &&
    !site.isRoot &&
    site.shape.others === "data" &&
    site.shape.values.length > 0 &&
    items.length > 0 &&
    tag !== "ref";
  if (
    form &&
    (tag.startsWith("*") || ("join" in form && holdsFields && site.tag !== "body") || (isValueForm && !holdsFields))
  )
    return name("a star form", `start it with a star and a space: (* ${form.name} …)`);
  if (/^(?:or|and|not)$/.test(tag) && holdsFields && !site.shape.values.length)
    return name("logic", "fields side by side must all match; for either use (* set …), and to negate (* not …)");
  if (/^[\w-]*$/.test(tag)) return undefined;
  const [, key = "", value = ""] =
    /^[?&]?([\w.-]+)(?:=(.*)|:)$/s.exec(tag) ?? /^(['`])(.+)\1$/.exec(tag)?.slice(1) ?? [];
  if (/^['`]/.test(tag) && key !== "") return name("quoted text", `leave the quotes out: (${printAtom(key)} …)`);
  if (key !== "")
    return name(
      "a name and its value",
      `put a space between them: (${printAtom(key)} ${value ? printAtom(value) : "VALUE"})`,
    );
  if (/^[?&]\w|&\w+=/.test(tag)) return name("a query string", "give each parameter a list of its own: (NAME VALUE)");
  if (/^\$[.[]/.test(tag) || (site.tag === "claim" && /^[a-z_]+(?:\.[\w-]+)*\.(?:roles|groups|permissions)$/.test(tag)))
    return name("a path into the data", "nest the names: (outer (inner VALUE))");
  if (tag.includes("*")) return name("a pattern", "names are exact; for several, use (* set (a) (b))");
  return /,/.test(tag) ? name("several names", "for either, use (* set (a) (b))") : undefined;
}
