// A path with the parameters of a web framework, a regular expression or a glob.

import type { Literal } from "../patterns/pattern.js";
import { type Fault, onlyText, REGULAR_EXPRESSION } from "./fault.js";

const PARAMETER = /^(?::[A-Za-z_]|%[sd]?$|\.\.\.$|\$(?:id|\w+(?:Id|_id)|[A-Z_]+)$)|<[^<>]+>|\[[^\]]+\]|\{[^{}]*\}/;
/** A parameter that takes any one segment, and its name. */
const ANY_SEGMENT = /^(?:[:$]|<|\[|\{+)([A-Za-z_][\w-]*)[>\]}]*$|^(?:\*|%s)$/;
const ANY_REST = /^(?:\.[*+]\$?|\.\.\.|\[+\.\.\..*|<path:.*|\{\*.*|\{\w*(?:=\*\*|:\.\*|\.\.\.|:path)\}|:\w+\*|\*\*)$/;
const CHOICE = /^([\w.-]*)(?:\(([\w.-]+(?:\|[\w.-]+)+)\)|\{([\w.-]+(?:,[\w.-]+)+)\})([\w.-]*)$/;
const ABOUT_ROUTES = "a route has * or {name} for a whole segment, and ** for the rest; for a choice, use (* set …)";

export function findForeignPath({ text, use }: Literal): Fault | undefined {
  if (!(use === "route" ? /[^\w/.{}*-]|\.\.\./ : /[^\w/.-]|\.\.\./).test(text)) return undefined;
  if (/[,| ]\/|,$/.test(text)) {
    const meant = text.split(/[,| ]+(?=\/|$)/).flatMap((part) => (part ? { text: part, use } : []));
    return onlyText("this list of paths matches", { meant });
  }
  const isForeign = (segment: string, at: number): boolean =>
    // A suffix starts inside a segment, as :batchGet does.
    !(use === "route" ? /^(?:\*\*?|\{[\w-]+\})$/.test(segment) : at === 0 && /^:\w+$/.test(segment)) &&
    (PARAMETER.test(segment) || REGULAR_EXPRESSION.test(segment) || /[*|]|.\$$|\[\^$/.test(segment));
  const segments = text.split("/");
  const at = segments.findIndex(isForeign);
  const found = segments[at];
  if (found === undefined) return undefined;
  const what = `${found} is no ${PARAMETER.test(found) ? "parameter" : "pattern"} here: it matches`;
  const replaced = (segment: string): string => segments.with(at, segment).join("/");
  const [, start = "", bars, commas, end = ""] = CHOICE.exec(found) ?? [];
  const choices = (bars ?? commas)?.split(/[|,]/).map((choice) => ({ text: replaced(start + choice + end), use }));
  const route = use === "suffix" ? undefined : routeOf(segments, isForeign, use === "prefix");
  return onlyText(what, { meant: choices ?? route, suggestion: ABOUT_ROUTES });
}

/** Undefined if a segment asks for more than a route can, as a fix must not match more than was meant. */
function routeOf(
  segments: readonly string[],
  isForeign: (segment: string, at: number) => boolean,
  isPrefix: boolean,
): Literal[] | undefined {
  const parts: string[] = [];
  for (const [at, segment] of segments.entries()) {
    const [any, name] = ANY_SEGMENT.exec(segment) ?? [];
    const capture = `{${name}}`;
    if (!isForeign(segment, at)) parts.push(segment);
    else if (at === segments.length - 1 && ANY_REST.test(segment)) parts.push("**");
    else if (any === undefined) return undefined;
    else parts.push(name === undefined || parts.includes(capture) || segments.includes(capture) ? "*" : capture);
  }
  const rest = isPrefix && parts.at(-1) !== "**" ? "/**" : "";
  return [{ text: parts.join("/").replace(/\/$/, "") + rest, use: "route" }];
}
