import type { IssuerKey } from "../../trust/jwks/keys.js";

export type KeySource =
  | { readonly kind: "discovery" | "did" | "x5c" }
  | { readonly kind: "jwksUri"; readonly url: string }
  | { readonly kind: "jwks"; readonly keys: readonly IssuerKey[] };

/** Who must vouch for a key: a registry, root certificates, or both. */
export interface IssuerTrust {
  readonly pdpUrl: string | undefined;
  /** In PEM. */
  readonly roots: readonly string[];
  readonly strategy: "allMustSucceed" | "firstSuccess" | "fallback";
}

/** A signer of JWTs. */
export interface Issuer {
  /** Compared exactly with a token's `iss`. */
  readonly issuer: string;
  readonly audiences: readonly string[];
  /** Put before every `sub` that this issuer signs. Undefined where the policy states none. */
  readonly prefix: string | undefined;
  readonly source: KeySource;
  readonly trust: IssuerTrust | undefined;
  readonly allowHttp: boolean;
}
