import type { Claimed } from "../identity/identity.js";
import { ON_BEHALF_OF_HEADER, readBearerToken, readCookieToken } from "../identity/places.js";
import type { PolicyData } from "../policy/data/policy-data.js";
import { NONE } from "../request/query.js";
import type { AccessRequest, HttpRequest } from "../request/request.js";
import { MAX_CHAIN_LINKS } from "../request/situation.js";
import { Refusal } from "./decision.js";

export function acceptsTokens({ providers, issuers }: PolicyData): boolean {
  return providers.size > 0 || issuers.size > 0;
}

/** Who a request says is behind it, the caller first. No token is verified yet. */
export function readCredentials(request: AccessRequest, data: PolicyData): readonly Claimed[] {
  if (request.kind === "resource") return NONE;
  const token = request.kind === "http" && acceptsTokens(data) ? readToken(request, data) : undefined;
  const callers = readCallers(request.source?.principal || undefined, token, data);
  const onBehalfOf = request.kind === "http" ? request.headers.get(ON_BEHALF_OF_HEADER) : undefined;
  if (onBehalfOf === undefined) return callers;
  if (callers.length === 0) throw new Refusal("delegation_denied", `${ON_BEHALF_OF_HEADER} came without a caller`);
  return [...callers, ...onBehalfOf.split(",", MAX_CHAIN_LINKS + 1).map((text) => ({ token: text.trim() }))];
}

function readToken({ headers }: HttpRequest, { settings: { token } }: PolicyData): string | undefined {
  const header = headers.get(token.header);
  // Other headers usually hold the token alone.
  const isBare = token.header !== "authorization" && header && !/^\s*bearer(\s|$)/i.test(header);
  const fromHeader = readBearerToken(isBare ? `Bearer ${header}` : header);
  return fromHeader ?? (token.cookie === undefined ? undefined : readCookieToken(headers.get("cookie"), token.cookie));
}

/** What the mTLS principal and the token count as. */
function readCallers(
  principal: string | undefined,
  token: string | undefined,
  { settings }: PolicyData,
): readonly Claimed[] {
  const isIgnored = settings.peer === "ignore" || (principal !== undefined && settings.gateways.has(principal));
  const peer = isIgnored || principal === undefined ? NONE : [{ type: "service", id: principal }];
  if (token === undefined) return peer;
  if (isIgnored || settings.peer === "subject") return [{ token }];
  if (peer.length === 0)
    throw new Refusal("delegation_denied", "settings.peer is actor, and the token came without a principal");
  return [...peer, { token }];
}
