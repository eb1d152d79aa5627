// The public surface. Every name here is documented, and is kept in all later releases.
export { Authorizer } from "./authorizer/authorizer.js";
export type { EpochDefinition, PolicyLoader } from "./authorizer/definition.js";
export type { HistorySource } from "./authorizer/history.js";
export type { AuthorizerOptions, CallOptions, DirectoryOptions } from "./authorizer/options.js";
export type { Session } from "./authorizer/session.js";
export type {
  AuthzenAnswer,
  AuthzenCall,
  AuthzenEvaluation,
  AuthzenHooks,
  AuthzenServer,
  AuthzenServerOptions,
} from "./authzen/options.js";
export { startAuthzenServer } from "./authzen/server.js";
export { SpocpError } from "./base/errors.js";
export type { Properties } from "./base/json.js";
export type { Allowed, Decision, DenialReason, Denied } from "./decision/decision.js";
export type { Explanation } from "./decision/explain/explain.js";
export type { SearchOptions, SearchRequest, SearchResult } from "./decision/search/search.js";
export * from "./engine/public.js";
export { TokenError, type TokenErrorCode } from "./identity/credential.js";
export type { Identity } from "./identity/identity.js";
export {
  generateSigningKey,
  importPublicKey,
  importSigningKey,
  type KeyAlgorithm,
  type PublicKey,
  type SigningKey,
} from "./identity/keys/keys.js";
export {
  type MintOptions,
  mintSubjectToken,
  type ParsedSubjectToken,
  type Provider,
  parseSubjectToken,
  type VerifyOptions,
  verifySubjectToken,
} from "./identity/subject-token/token.js";
export { type Diagnostic, PolicyError } from "./policy/diagnostic.js";
export type { EpochInfo } from "./policy/epoch.js";
export type { AuthorizationRequest, Party } from "./request/library.js";
export * from "./trust/public.js";
