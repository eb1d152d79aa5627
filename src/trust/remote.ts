import { isJsonObject } from "../base/json.js";
import type { FetchJsonOptions } from "../net/fetch-json.js";
import { toX5c } from "./certificates.js";
import { checkRequest, checkWholeNumber, isKeyType, TrustError } from "./error.js";
import type { TrustCallOptions, TrustDecision, TrustEvaluator, TrustKeyType, TrustRequest } from "./evaluator.js";
import { checkKeyUrl, fetchDocument } from "./fetch.js";
import { type KeyResolver, publicJwkOf, publicKeyOf, type ResolvedDidKey } from "./keys.js";
import { effectiveAction } from "./roles.js";

const DEFAULT_TIMEOUT_MS = 5000;
const MAX_RESPONSE_BYTES = 1024 * 1024;
const MAX_REASON_LENGTH = 500;

export interface RemoteEvaluatorOptions {
  /** The registry's base URL. Questions go to `/evaluation` under it. */
  readonly pdpUrl: string;
  /** For each call, body included. The default is 5 seconds. */
  readonly timeoutMs?: number | undefined;
  /** Accept plain http beyond loopback. */
  readonly allowHttp?: boolean | undefined;
}

/** Asks an AuthZEN trust registry. */
export class RemoteEvaluator implements TrustEvaluator, KeyResolver {
  readonly #base: URL;
  readonly #limits: FetchJsonOptions;
  #endpoint: URL;

  constructor({ pdpUrl, timeoutMs = DEFAULT_TIMEOUT_MS, allowHttp }: RemoteEvaluatorOptions) {
    this.#base = checkKeyUrl(pdpUrl, { allowHttp });
    this.#limits = { timeoutMs: checkWholeNumber("timeoutMs", timeoutMs), maxBytes: MAX_RESPONSE_BYTES, allowHttp };
    this.#endpoint = under(this.#base, "evaluation");
  }

  /** Like the constructor, but takes the endpoint from the registry's `authzen-configuration`. */
  static async discover(options: RemoteEvaluatorOptions, { signal }: TrustCallOptions = {}): Promise<RemoteEvaluator> {
    const evaluator = new RemoteEvaluator(options);
    const base = evaluator.#base;
    const { policy_decision_point: name, access_evaluation_endpoint: endpoint } = await fetchDocument(
      under(base, ".well-known/authzen-configuration"),
      { ...evaluator.#limits, signal },
    );
    if (typeof name !== "string" || !URL.canParse(name) || under(new URL(name), "").href !== under(base, "").href)
      throw new TrustError(
        "invalid_response",
        `${base.origin}: policy_decision_point is not the pdpUrl that was asked`,
      );
    if (endpoint === undefined) return evaluator;
    if (typeof endpoint !== "string")
      throw new TrustError("invalid_response", `${base.origin}: access_evaluation_endpoint is not a string`);
    evaluator.#endpoint = checkKeyUrl(endpoint, options);
    if (base.protocol === "https:" && evaluator.#endpoint.protocol !== "https:" && !options.allowHttp)
      throw new TrustError("invalid_url", `${base.origin}: access_evaluation_endpoint must be https too`);
    return evaluator;
  }

  supportsKeyType(keyType: TrustKeyType): boolean {
    return isKeyType(keyType);
  }

  async evaluate(request: TrustRequest, { signal }: TrustCallOptions = {}): Promise<TrustDecision> {
    checkRequest(request);
    if (!isKeyType(request.keyType)) throw new TrustError("unsupported_key_type", "keyType must be jwk or x5c");
    // Both readers refuse an empty key, which a registry would take as a lookup and answer with `true`.
    const key = request.keyType === "x5c" ? toX5c(request.key) : [publicJwkOf(request.key)];
    const { subjectId: id, options } = request;
    const action = effectiveAction(request);
    const context = {
      ...(options?.includeTrustChain && { include_trust_chain: true }),
      ...(options?.includeCertificates && { include_certificates: true }),
      ...(options?.bypassCache && { cache_control: "no-cache" }),
    };
    const question = {
      subject: { type: "key", id },
      resource: { type: request.keyType, id, key },
      ...(action && { action: { name: action } }),
      ...(Object.keys(context).length > 0 && { context }),
    };
    return this.#ask(question, signal);
  }

  /** Rejects with `key_not_found` when the registry answers, but vouches for no such key. */
  async resolveKey(didUrl: string, { signal }: TrustCallOptions = {}): Promise<ResolvedDidKey> {
    if (typeof didUrl !== "string" || !didUrl.startsWith("did:"))
      throw new TrustError("invalid_request", "expected a DID URL such as did:web:id.example#key-1");
    const question = { subject: { type: "key", id: didUrl }, resource: { type: "", id: didUrl, key: null } };
    const { trusted, metadata: document } = await this.#ask(question, signal);
    // A registry's reason tends to echo the DID URL, which may come from a token, so it stays out of the message.
    if (!trusted) throw new TrustError("key_not_found", "the registry does not vouch for the DID");
    if (!Array.isArray(document?.verificationMethod))
      throw new TrustError("invalid_response", "the registry's answer holds no DID document with a verificationMethod");
    if (document.id !== undefined && document.id !== didUrl.split(/[/?#]/, 1)[0])
      throw new TrustError("invalid_response", "the registry answered with the document of another DID");
    const method = document.verificationMethod.filter(isJsonObject).find(({ id }) => id === didUrl);
    if (!method) throw new TrustError("key_not_found", "the DID document has no verification method with that id");
    if (!isJsonObject(method.publicKeyJwk))
      throw new TrustError("invalid_key", "the verification method has no publicKeyJwk");
    return { key: publicKeyOf(method.publicKeyJwk), jwk: publicJwkOf(method.publicKeyJwk) };
  }

  async #ask(body: object, signal: AbortSignal | undefined): Promise<TrustDecision> {
    const { decision, context } = await fetchDocument(this.#endpoint, { ...this.#limits, body, signal });
    if (typeof decision !== "boolean")
      throw new TrustError("invalid_response", `${this.#endpoint.origin}: "decision" is neither true nor false`);
    const reasons = objectAt(context, "reason");
    const reason = [reasons?.user, reasons?.admin, reasons?.error].find(isText);
    const metadata = objectAt(context, "trust_metadata");
    return {
      trusted: decision,
      ...(reason && { reason: reason.slice(0, MAX_REASON_LENGTH) }),
      ...(isText(metadata?.trust_framework) && { trustFramework: metadata.trust_framework }),
      ...(metadata && { metadata }),
    };
  }
}

function under(base: URL, path: string): URL {
  const url = new URL(base);
  url.pathname = `${base.pathname.replace(/\/$/, "")}/${path}`;
  return url;
}

function objectAt(parent: unknown, name: string): Record<string, unknown> | undefined {
  const value = isJsonObject(parent) ? parent[name] : undefined;
  return isJsonObject(value) ? value : undefined;
}

function isText(value: unknown): value is string {
  return typeof value === "string" && value !== "";
}

/** The registry at `pdpUrl`. Without one, **every key is trusted**. */
export function trustEvaluatorFor(pdpUrl?: string): TrustEvaluator & KeyResolver {
  return pdpUrl === undefined || pdpUrl === "" ? new AllowAllEvaluator() : new RemoteEvaluator({ pdpUrl });
}

/** Trusts every key for every name, a self-made certificate included. */
export class AllowAllEvaluator implements TrustEvaluator, KeyResolver {
  supportsKeyType(keyType: TrustKeyType): boolean {
    return isKeyType(keyType);
  }

  async evaluate(request: TrustRequest, { signal }: TrustCallOptions = {}): Promise<TrustDecision> {
    signal?.throwIfAborted();
    checkRequest(request);
    if (!isKeyType(request.keyType)) return { trusted: false, reason: "the key type is neither jwk nor x5c" };
    return { trusted: true, reason: "allow all mode: no PDP configured", trustFramework: "none" };
  }

  async resolveKey(_didUrl: string, _options?: TrustCallOptions): Promise<ResolvedDidKey> {
    throw new TrustError("no_decision", "resolving a DID needs a trust registry, and no pdpUrl is set");
  }
}
