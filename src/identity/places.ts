import { TokenError } from "./credential.js";

const SCHEME = /^[^ \t,]*/;
/** `name=value` or `name="value"`. A bare value is wider than RFC 9110's token, since AWS puts `/` and `;` there. */
const PARAMETER = /[ \t]*[\w!#$%&'*+.^`|~-]+[ \t]*=[ \t]*(?:"[^"\\]*(?:\\.[^"\\]*)*"|[^ \t",=][^ \t",]*)[ \t]*/y;

/**
 * Returns the token of an `Authorization: Bearer` header, or undefined where there is no header or it uses another
 * scheme. Repeated headers are expected joined by commas, as Envoy sends them.
 * @throws TokenError `token_malformed` for repeated headers, since the backend might believe another one than we did,
 * and for `Bearer` without exactly one token
 */
export function readBearerToken(authorization: string | undefined): string | undefined {
  if (authorization === undefined) return undefined;
  const header = authorization.trim();
  const scheme = SCHEME.exec(header)?.[0] ?? "";
  const credentials = header.slice(scheme.length).trimStart();
  const isBearer = scheme.toLowerCase() === "bearer";

  if (credentials.includes(",") && (isBearer || !isParameterList(credentials))) {
    throw new TokenError("token_malformed", "the request has more than one Authorization header");
  }
  if (!isBearer) return undefined;
  if (credentials === "" || credentials.includes(" ") || credentials.includes("\t")) {
    throw new TokenError("token_malformed", "the Authorization header must hold exactly one token after its scheme");
  }
  return credentials;
}

/** A second header starts with a scheme and a space, so it never passes for one more parameter. */
function isParameterList(text: string): boolean {
  PARAMETER.lastIndex = 0;
  while (PARAMETER.test(text)) {
    if (PARAMETER.lastIndex === text.length) return true;
    if (text[PARAMETER.lastIndex] !== ",") return false;
    PARAMETER.lastIndex += 1;
  }
  return false;
}

/**
 * The token in a cookie; undefined if there is none, or it is empty, as after signing out.
 * @throws TokenError `token_malformed` for two different ones, since the backend might believe the other
 */
export function readCookieToken(header: string | undefined, name: string): string | undefined {
  const values = new Set<string>();
  // Envoy joins repeated Cookie lines with a comma, which no token holds.
  for (const pair of header?.split(/[;,]/) ?? []) {
    const equals = pair.indexOf("=");
    if (equals < 0 || pair.slice(0, equals).trim() !== name) continue;
    values.add(
      pair
        .slice(equals + 1)
        .trim()
        .replace(/^"(.*)"$/, "$1"),
    );
  }
  if (values.size > 1) throw new TokenError("token_malformed", "the request has the token's cookie more than once");
  return [...values][0] || undefined;
}

export const ON_BEHALF_OF_HEADER = "x-on-behalf-of";
