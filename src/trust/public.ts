export { TrustCache, type TrustCacheOptions } from "./cache.js";
export { CachingEvaluator } from "./caching.js";
export { certificateNames, type ParsedChain, parseCertificates, parseX5c, toX5c } from "./certificates.js";
export { CompositeEvaluator, type CompositeEvaluatorOptions, type CompositeStrategy } from "./composite.js";
export { TrustError, type TrustErrorCode } from "./error.js";
export type {
  CertificateChain,
  TrustCallOptions,
  TrustDecision,
  TrustEvaluator,
  TrustKeyType,
  TrustOptions,
  TrustRequest,
} from "./evaluator.js";
export type { IssuerKey } from "./jwks/keys.js";
export { JwksResolver, type JwksResolverOptions } from "./jwks/resolver.js";
export { type AnyKey, type KeyResolver, publicJwkOf, publicKeyOf, type ResolvedDidKey } from "./keys.js";
export { LocalEvaluator, type LocalEvaluatorOptions } from "./local.js";
export { AllowAllEvaluator, RemoteEvaluator, type RemoteEvaluatorOptions, trustEvaluatorFor } from "./remote.js";
export { effectiveAction, TrustRole } from "./roles.js";
