// A caller as a policy's test or `eval` describes one: by name, with no token.
import type { Properties } from "../base/json.js";
import { type Identity, subjectNamed } from "./identity.js";

export type DescribedParty = Pick<Identity, "type" | "id" | "issuer" | "scopes" | "claims" | "properties">;

interface NamedParty {
  readonly id: string;
  readonly type?: string | undefined;
  readonly issuer?: string | undefined;
  readonly properties?: Properties | undefined;
}

interface CallerDescription extends Pick<Identity, "scopes" | "claims"> {
  readonly as: string | NamedParty;
  readonly via?: readonly (string | NamedParty)[] | undefined;
}

/** The caller first, and the subject last. */
export function describedChain({ as, via = [], scopes, claims }: CallerDescription): DescribedParty[] {
  return [...via.map(partyOf), { ...partyOf(as), scopes, claims }];
}

function partyOf(given: string | NamedParty): DescribedParty {
  return typeof given === "string"
    ? subjectNamed(given)
    : { ...given, type: given.type ?? subjectNamed(given.id).type };
}

export function hasClaims({ scopes = [], claims = {} }: DescribedParty): boolean {
  return scopes.length > 0 || Object.keys(claims).length > 0;
}
