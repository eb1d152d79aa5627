// What is wrong with a name by its spelling alone. Names in data are compared whole, byte for byte.
import { findNearMiss } from "../../base/spelling.js";
import { word } from "../../base/text.js";
import { METHOD } from "../../request/http/target.js";
import type { Finding } from "./codes.js";

// Joiners belong inside Persian words and emoji, so they count only at the ends.
const PADDING = /^[\s\p{Cf}]|[\s\p{Cf}]$|[\u00ad\u200b\u2060\ufeff]/u;

export function findPadding(text: string): Finding | undefined {
  if (!PADDING.test(text)) return undefined;
  const message = "this text has a stray space or an invisible character, so it matches only a value that has it too";
  return { code: "stray-character", message, suggestion: "type it again without that" };
}

/** An LDAP or X.500 name, which has commas and spaces of its own. It may follow a signer's prefix. */
const DISTINGUISHED_NAME = /(?:^|[:|/])(?:cn|uid|ou?|dc|c|e|l|st|mail|emailAddress|serialNumber|[\d.]{3,40}) ?=/i;
const QUOTED = /^['"`‘“].*['"`’”]$|^\[.*\]$/s;
/** Not `dependabot[bot]`, `HOST$`, `CORP\dave`, `auth0|123` or `@eve:matrix.example`. */
const PATTERN = /\*|^\^|\.\+|\\\.|\\[dw][+{]|\[\^?\w-\w|\([^(|]*\|[^(|]*\)|^%|%@|%$|^@[\w-]+\.[\w.-]+$/;

/** `isId` tells an id from a word of a name with spaces, such as Jane Doe. */
export function findBadName(text: string, isId: (part: string) => boolean): Finding | undefined {
  if (/^[a-z\d][\w.:@-]*$/i.test(text)) return undefined;
  const stray = (fault: string, suggestion: string): Finding => ({
    code: "stray-character",
    message: `${word(text)} is read as one name, ${fault}, so it matches nobody`,
    suggestion,
  });
  const padding = findPadding(text);
  if (padding) return padding;
  if (/^[-*•] /.test(text)) return stray("with its bullet", `write ${word(text.slice(2))}`);
  if (QUOTED.test(text)) return stray("with the marks around it", "remove them");
  if (/\$\{\w|\$\(\w|\{\{/.test(text)) return literally(text, "variables are not expanded", "write the value itself");
  if (PATTERN.test(text)) {
    const suggestion = "list each name, or match them in a rule with (* prefix …) or (* suffix …)";
    return literally(text, "data has no patterns", suggestion);
  }
  if (DISTINGUISHED_NAME.test(text)) return undefined;
  if (/<[^<@]*@/.test(text)) return stray("with its angle brackets", "write the address alone");
  const parts = text.split(/\s+/);
  const isList = /[,;\t\n，、]| [-|] |@[^@|]*\|[^@]*@/.test(text) || (parts.length > 1 && parts.every(isId));
  if (isList) return stray("separators and all", "make each name an item of the list, with nothing else in it");
  return /[^\S ]/.test(text) ? stray("with an unusual space", "type it again with a plain space") : undefined;
}

function literally(text: string, why: string, suggestion: string): Finding {
  return { code: "foreign-pattern", message: `${why}, so ${word(text)} matches only that very text`, suggestion };
}

/** A slip of the pen. `key1` and `key2`, or `eu` and `es`, are two names, and removing one must not cast doubt on it. */
export function isSlipFor(typed: string, meant: string): boolean {
  if (findNearMiss(typed, [meant]) === undefined) return false;
  const outline = (text: string): string => text.toLowerCase().replace(/[a-z]{3,}/g, "_");
  return outline(typed) === outline(meant);
}

/** The word that this one is but for letter case or number. */
export function findVariant(typed: string, known: ReadonlySet<string>): string | undefined {
  const lower = typed.toLowerCase();
  const forms = [typed, lower].flatMap((form) => [form, `${form}s`, form.replace(/s$/, "")]);
  forms.push(lower.replace(/es$/, ""), lower.replace(/ies$/, "y"));
  return forms.find((form) => form !== typed && known.has(form));
}

const COMMON_METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
// IANA's registry, then those of caches, UPnP, Exchange, Icecast and debuggers. UPDATE is registered, but it
// is far more often written for PUT.
const METHODS = new Set([
  ...COMMON_METHODS,
  ...`ACL BASELINE-CONTROL BIND CHECKIN CHECKOUT CONNECT COPY LABEL LINK LOCK MERGE MKACTIVITY MKCALENDAR MKCOL
  MKREDIRECTREF MKWORKSPACE MOVE ORDERPATCH PRI PROPFIND PROPPATCH QUERY REBIND REPORT SEARCH TRACE UNBIND UNCHECKOUT
  UNLINK UNLOCK UPDATEREDIRECTREF VERSION-CONTROL PURGE BAN M-SEARCH NOTIFY SUBSCRIBE UNSUBSCRIBE POLL BCOPY BDELETE
  BMOVE BPROPFIND BPROPPATCH RPC_IN_DATA RPC_OUT_DATA SOURCE TRACK DEBUG`.split(/\s+/),
]);

export function isMethod(text: string): boolean {
  return METHODS.has(text);
}

/** The method that this is a misspelling of. */
export function methodMeant(text: string): string | undefined {
  const upper = text.toUpperCase();
  return isMethod(upper) ? upper : METHOD.test(text) ? findNearMiss(text, COMMON_METHODS) : undefined;
}

export function findUnknownMethod(text: string): Finding | undefined {
  if (isMethod(text)) return undefined;
  const meant = methodMeant(text);
  return {
    code: "unknown-method",
    message: `${word(text)} is no method that HTTP clients send, so it matches no request`,
    suggestion: meant === undefined ? `use one of ${COMMON_METHODS.join(", ")}` : `write ${meant}`,
  };
}

const TRUTHS = new Map([
  ...["true", "yes", "y", "on", "1"].map((text) => [text, "true"] as const),
  ...["false", "no", "n", "off", "0"].map((text) => [text, "false"] as const),
]);

/** `true` or `false`, if some language reads the text as that. */
export function truthOf(text: string): string | undefined {
  return text.length > 5 ? undefined : TRUTHS.get(text.toLowerCase());
}
