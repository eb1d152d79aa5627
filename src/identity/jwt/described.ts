import type { DataValue, Properties } from "../../base/json.js";
import { type DescribedToken, TokenError } from "../credential.js";
import type { Identity } from "../identity.js";
import { identitiesOf } from "./claims.js";
import type { Issuer } from "./issuer.js";
import { CLOCK_TOLERANCE_MS, checkAudience, checkLifetime, lifetimeOf } from "./parse.js";

const LIFETIME_SECONDS = 3600;

/** Reads the JWT that would say this, with every check but the signature's. There may be no issuer yet. */
export function identitiesOfDescribed(
  { signer, subject, scopes = [], claims = {} }: DescribedToken,
  { entry, now }: { readonly entry: Issuer | undefined; readonly now: number },
): readonly Identity[] {
  const exp = Math.floor(now / 1000) + LIFETIME_SECONDS;
  const payload: Record<string, DataValue> = { iss: signer, sub: subject, aud: entry?.audiences[0], exp, ...claims };
  if (scopes.length > 0) payload.scope = withScopes(claims, scopes);
  // A data file has only text.
  for (const time of ["exp", "nbf"]) {
    if (typeof payload[time] === "string" && /^\d+(\.\d+)?$/.test(payload[time])) payload[time] = Number(payload[time]);
  }
  const jwt = { payload, payloadJson: JSON.stringify(payload) };
  if (entry && payload.iss !== entry.issuer) throw new TokenError("token_unknown_provider", "iss is not an issuer");
  const lifetime = lifetimeOf(jwt, CLOCK_TOLERANCE_MS);
  checkLifetime(lifetime, now);
  if (entry) checkAudience(jwt, entry.audiences);
  return identitiesOf(jwt, entry ?? { issuer: signer }, lifetime);
}

function withScopes({ scope }: Properties, scopes: readonly string[]): DataValue {
  if (scope === undefined || scope === null) return scopes.join(" ");
  return typeof scope === "string" ? [scope, ...scopes].join(" ") : [scope, scopes].flat();
}
