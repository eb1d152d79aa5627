// What can stand at each kind of value position. A literal that no query could ever hold there is an error.

import { parseInstant } from "../../base/instant.js";
import { canonicalAddress } from "../../base/ip.js";
import { lowerAscii } from "../../base/octets.js";
import { findNearMiss, suggestFrom } from "../../base/spelling.js";
import type { GroupKind, PolicyData } from "../../policy/data/policy-data.js";
import type { RuleRangeType } from "../../policy/rules/range-types.js";
import { SexpError } from "../../sexp/error.js";
import { printAtom } from "../../sexp/print.js";
import { RANGE_TYPES } from "../../sexp/range.js";
import { parseAuthority } from "../http/host.js";
import { decodePath } from "../http/path.js";
import { RequestError } from "../request.js";
import { WEEKDAYS } from "../time-zone.js";
import { MAX_CHAIN_LINKS } from "./common.js";
import { METHOD } from "./http.js";

/** What a check may consult. `data` is absent when a data file is broken, to spare the author follow-on errors. */
export interface CheckContext {
  readonly data: PolicyData | undefined;
  warn(message: string, suggestion?: string): void;
}

type LiteralUse = "atom" | "prefix" | "suffix" | "route";

export interface ValueKind {
  /** For messages: "a method". */
  readonly noun: string;
  /** The range types that can hold such a value; all, if absent. */
  readonly ranges?: readonly RuleRangeType[];
  readonly takesRoutes?: boolean;
  /** Returns the literal as queries spell it, or throws. */
  check(text: string, use: LiteralUse, context: CheckContext): string;
}

function never(message: string, suggestion?: string): never {
  throw new SexpError(message, { suggestion });
}

/** A kind that checks whole atoms, and of a prefix or suffix only that it could be `part` of one. */
function atoms(
  noun: string,
  ranges: readonly RuleRangeType[],
  check: (text: string, context: CheckContext) => string,
  part = /^/,
): ValueKind {
  return {
    noun,
    ranges,
    check: (text, use, context) => {
      if (use === "atom") return check(text, context);
      return part.test(text) ? text : never(`${noun} never has the ${use} ${text}`, partAdvice(text, part, ranges));
    },
  };
}

function partAdvice(text: string, part: RegExp, [type]: readonly RuleRangeType[]): string {
  if (part.test(lowerAscii(text))) return `write ${lowerAscii(text)}`;
  if (type === "ipv4") return "for a block, write (* cidr 10.0.0.0/8)";
  return type === undefined ? "list them in a set" : `for a span, write (* range ${type} ge A le B)`;
}

export const TEXT: ValueKind = {
  noun: "a value",
  takesRoutes: true,
  check: (text, use, context) => {
    if (text === "*" && use === "atom") context.warn("* matches only a literal asterisk", "(*) matches any value");
    return text;
  },
};

const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE"];
// Real methods that are one slip away from a standard one.
const LOOKALIKE_METHODS = ["TRACK", "BDELETE"];

export const METHOD_NAME: ValueKind = {
  noun: "a method",
  ranges: ["alpha"],
  check: (text, use) => {
    if (METHODS.includes(text) || LOOKALIKE_METHODS.includes(text)) return text;
    if (text.startsWith("/")) never("a path stands where the method goes", "put a method, or (*) for any, before it");
    if (text === "*" || /^(any|all)$/i.test(text)) never(`${text} is not a method`, "(*) matches any method");
    const upper = text.toUpperCase();
    if (upper !== text && METHOD.test(upper)) never("methods are upper case", `write ${upper}`);
    if (use !== "atom") {
      if (/^[A-Z\d_-]+$/.test(text)) return text;
      never(
        `a method never has the ${use} ${text}`,
        "if this is for the path, put a method, or (*) for any, before it",
      );
    }
    if (!METHOD.test(text)) never(`${text} is not a method`, "for several, write (* set GET HEAD)");
    const meant = findNearMiss(text, METHODS);
    return meant === undefined ? text : never(`${text} is not a method`, `did you mean ${meant}?`);
  },
};

const LENIENT_PATHS = { doubleSlash: "refuse", encodedSlash: "keep", semicolon: "keep" } as const;

export const PATH: ValueKind = {
  noun: "a path",
  ranges: ["alpha"],
  takesRoutes: true,
  check: (text, use, context) => {
    if (use !== "suffix" && !text.startsWith("/")) {
      never(
        "a path starts with /",
        METHODS.includes(text) ? "for several methods, write (* set GET HEAD)" : `write /${text}`,
      );
    }
    if (text.includes("?")) never("a path never holds the query string", "match parameters with (query (NAME VALUE))");
    if (use !== "route" && /\*(?:\/|$)|(?:^|\/)\*|\/\{[\w-]+\}(?:\/|$)/.test(text)) {
      never("wildcards and captures work only in a route", `write (* route ${printAtom(text)})`);
    }
    if (!/[%;\\]|\/[./]|[^ -~]/.test(text)) return text;
    // Padding stands for the rest of the path, which may complete a segment such as `/.`.
    const sample = `${use === "suffix" ? "/x" : ""}${text.toWellFormed()}${use === "prefix" ? "x" : ""}`;
    const paths = context.data?.settings.paths ?? LENIENT_PATHS;
    try {
      // Under `strip`, only an encoded semicolon reaches the rules; one in a rule is taken for the mistake it usually
      // is.
      const strict = {
        ...paths,
        doubleSlash: "refuse",
        semicolon: paths.semicolon === "keep" ? "keep" : "refuse",
      } as const;
      decodePath(encodeURI(sample).replaceAll("#", "%23").replace(/%252f/gi, "%2F"), strict);
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      never(`no request reaches the rules with such a path: ${error.message}`, "see settings.paths for //, %2F and ;");
    }
    if (/%(?!2f)[\da-f]{2}/i.test(text)) {
      context.warn(
        "paths are percent-decoded before rules see them",
        "write the character itself, in quotes if need be",
      );
    }
    return text.replace(/%2f/g, "%2F");
  },
};

export const HOST: ValueKind = {
  noun: "a host",
  ranges: ["alpha", "ipv4"],
  check: (text, use) => {
    if (text.includes("*")) never("a host has no wildcards", "write (* suffix .example.com), or (*) for any");
    if (/[^ -~]/.test(text)) never("hosts are ASCII", "write the name in its xn-- form");
    if (text.includes("/")) never("a host has no scheme or path", "write the name alone");
    if (use === "prefix" ? /^[^[]*:|\]:/.test(text) : /:\d*$/.test(text))
      never("a host has no port", "match it with (port N)");
    if (use !== "prefix" && text.endsWith(".")) never("a host has no trailing dot", `write ${text.slice(0, -1)}`);
    if (use !== "atom") {
      if (/^[\w~.:[\]-]+$/.test(text)) return lowerAscii(text);
      never(`a host never has the ${use} ${text}`, "for several, write (* set …)");
    }
    try {
      return parseAuthority(text).host;
    } catch {
      return never(`${text} is not a host name`, text.startsWith(".") ? `write (* suffix ${text})` : undefined);
    }
  },
};

export const SCHEME: ValueKind = {
  noun: "a scheme",
  ranges: ["alpha"],
  check: (text) =>
    /^[a-z\d+.-]+$/i.test(text) ? lowerAscii(text) : never(`${text} is not a scheme`, "write http or https"),
};

function integers(noun: string, lowest: number, highest: number): ValueKind {
  return atoms(
    noun,
    ["numeric", "decimal"],
    (text) =>
      /^\d+$/.test(text) && Number(text) >= lowest && Number(text) <= highest
        ? String(Number(text))
        : never(`${noun} is a number from ${lowest} to ${highest}`, "for a span, write (* range numeric ge A le B)"),
    /^\d+$/,
  );
}

export const PORT: ValueKind = integers("a port", 0, 65_535);
export const DEPTH: ValueKind = integers("a depth", 1, MAX_CHAIN_LINKS);

export const IP: ValueKind = atoms(
  "an address",
  ["ipv4", "ipv6"],
  (text) =>
    canonicalAddress(text) ??
    never(`${text} is not an IP address`, text.includes("/") ? `write (* cidr ${text})` : undefined),
  /^[\da-f:.]+$/,
);

export const DATE: ValueKind = atoms(
  "a date",
  ["date"],
  (text) =>
    parseInstant(text)
      ? text
      : never("a date is an RFC 3339 instant", "for a day, write (* prefix 2027-01-31), or a date range"),
  /^[\dTZ:+-]+$/,
);

export const TIME: ValueKind = atoms(
  "a time",
  ["time"],
  (text) =>
    RANGE_TYPES.time.keyOf(text) === undefined
      ? never("a time is HH:MM:SS", "for a span, write (* range time ge 09:00:00 lt 17:00:00)")
      : text,
  /^[\d:]+$/,
);

export const WEEKDAY: ValueKind = atoms(
  "a weekday",
  [],
  (text) => (WEEKDAYS.includes(text) ? text : never(`${text} is not a weekday`, `use ${WEEKDAYS.join(", ")}`)),
  /^[a-z]{1,3}$/,
);

export function groupName(kind: GroupKind): ValueKind {
  return atoms("a group", ["alpha", "numeric", "decimal"], (text, { data }) => {
    const names = data?.groups[kind].members;
    if (names === undefined || names.has(text)) return text;
    const advice = [suggestFrom(text, names.keys()), `define it under groups.${kind}`].filter(Boolean).join(" Or ");
    return never(`the ${kind} group ${text} is not defined`, advice);
  });
}
