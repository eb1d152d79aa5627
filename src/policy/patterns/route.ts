import { Memo } from "../../base/memo.js";
import { lowerAscii } from "../../base/octets.js";
import { splitPath } from "../../request/query.js";
import { SexpError } from "../../sexp/error.js";
import { wordAt } from "../../sexp/words.js";
import { DOUBT, NO, type Outcome, YES } from "./outcome.js";

/** A literal, or any one segment, which `{name}` also captures. */
export type RouteSegment = string | { readonly capture: string | undefined };

export interface Route {
  readonly text: string;
  readonly segments: readonly RouteSegment[];
  /** True after a final `**`: any further segments may follow. */
  readonly isOpen: boolean;
}

const NOT_LITERAL = /[*{}]|^:\w/;
const ANY_SEGMENT: RouteSegment = { capture: undefined };

/** Routes that are parsed with the same `known` share their equal wildcards. */
export function parseRoute(text: string, known = new Memo<string, RouteSegment>(1)): Route {
  const parts = splitPath(text, wordAt);
  if (parts === undefined) throw new SexpError("a route starts with /", { suggestion: `write /${text}` });
  const isOpen = parts.at(-1) === "**";
  if (isOpen) parts.pop();
  const segments = parts.map((part) => {
    if (part !== "" && !NOT_LITERAL.test(part)) return part;
    return known.get(part) ?? known.set(part, parseWildcard(part));
  });
  if (text.indexOf("{") !== text.lastIndexOf("{")) {
    const names = segments.flatMap((segment) => (typeof segment === "string" ? [] : (segment.capture ?? [])));
    if (new Set(names).size < names.length) throw new SexpError("this route uses one capture name twice");
  }
  return { text, segments, isOpen };
}

function parseWildcard(part: string): RouteSegment {
  if (part === "") throw new SexpError("a route cannot have an empty segment", { suggestion: "remove the extra /" });
  if (part === "*") return ANY_SEGMENT;
  const capture = /^\{([\w-]+)\}$/.exec(part)?.[1];
  if (capture !== undefined) return { capture };
  if (part === "**") throw new SexpError("** can only end a route", { suggestion: "use * for one segment" });
  const suggestion = part.startsWith(":") ? `write {${part.slice(1)}}` : "for part of a segment, use prefix or suffix";
  throw new SexpError(`${part} is not a route segment: *, ** and {name} stand for whole segments`, { suggestion });
}

/** DOUBT when the segments match only with ASCII letter case ignored. */
export function matchRoute(route: Route, segments: readonly string[]): Outcome {
  const wanted = route.segments;
  if (route.isOpen ? segments.length < wanted.length : segments.length !== wanted.length) return NO;
  let outcome: Outcome = YES;
  for (let at = 0; at < wanted.length; at++) {
    const literal = wanted[at];
    const segment = segments[at];
    if (!segment) return NO;
    if (typeof literal !== "string" || literal === segment) continue;
    if (literal.length !== segment.length || lowerAscii(literal) !== lowerAscii(segment)) return NO;
    outcome = DOUBT;
  }
  return outcome;
}

const capturePositions = new WeakMap<Route, ReadonlyMap<string | undefined, number>>();
/** Past this, looking for each capture in turn would take quadratic time. */
const LONG_ROUTE = 32;

/** Which segment the route captures under this name, or -1. */
export function capturePosition(route: Route, name: string): number {
  const { segments } = route;
  if (segments.length <= LONG_ROUTE) return segments.findIndex((segment) => captureOf(segment) === name);
  const positions = capturePositions.get(route) ?? new Map(segments.map((segment, at) => [captureOf(segment), at]));
  capturePositions.set(route, positions);
  return positions.get(name) ?? -1;
}

function captureOf(segment: RouteSegment): string | undefined {
  return typeof segment === "string" ? undefined : segment.capture;
}

/** Where in the query a rule's route is matched. */
export interface RouteSite {
  readonly route: Route;
  /** From the query's own tag down to the list that holds the value. */
  readonly tags: readonly string[];
  readonly position: number;
}

/** With the one spelling of routes that match alike. */
export function normalRoute(route: Route): Route {
  const parts = route.segments.map((segment) => (typeof segment === "string" ? segment : "*"));
  if (route.isOpen) parts.push("**");
  return { segments: route.segments, isOpen: route.isOpen, text: `/${parts.join("/")}` };
}
