import { X509Certificate } from "node:crypto";
import { messageOf } from "../base/errors.js";
import { certificateNames, type ParsedChain, parseCertificates, parseX5c } from "./certificates.js";
import { checkRequest, TrustError } from "./error.js";
import type { TrustCallOptions, TrustDecision, TrustEvaluator, TrustKeyType, TrustRequest } from "./evaluator.js";

export interface LocalEvaluatorOptions {
  /** A string is PEM, and may hold several certificates. */
  readonly roots: readonly (string | X509Certificate)[];
  /** If not empty, a request that names any other role is denied. */
  readonly allowedRoles?: readonly string[] | undefined;
  readonly clock?: (() => Date | number) | undefined;
}

/** Trusts a chain whose first certificate bears the subject's name and has a valid path to one of the roots. */
export class LocalEvaluator implements TrustEvaluator {
  readonly #roots = new Map<string, X509Certificate>();
  readonly #allowedRoles: ReadonlySet<string>;
  readonly #clock: () => Date | number;

  constructor({ roots, allowedRoles, clock = () => Date.now() }: LocalEvaluatorOptions) {
    if (!Array.isArray(roots)) throw new TrustError("invalid_argument", "roots must be a list of certificates");
    for (const root of roots) this.addRoot(root);
    this.#allowedRoles = new Set(allowedRoles);
    this.#clock = clock;
  }

  get roots(): X509Certificate[] {
    return [...this.#roots.values()];
  }

  addRoot(root: string | X509Certificate): void {
    for (const certificate of root instanceof X509Certificate ? [root] : parseCertificates(root))
      this.#roots.set(certificate.fingerprint256, certificate);
  }

  supportsKeyType(keyType: TrustKeyType): boolean {
    return keyType === "x5c";
  }

  async evaluate(request: TrustRequest, { signal }: TrustCallOptions = {}): Promise<TrustDecision> {
    signal?.throwIfAborted();
    checkRequest(request);
    const reason = await this.#faultOf(request);
    if (reason !== undefined) return { trusted: false, reason };
    return { trusted: true, reason: "the chain leads to a trusted root", trustFramework: "local" };
  }

  async #faultOf(request: TrustRequest): Promise<string | undefined> {
    const { role, subjectId } = request;
    if (role && this.#allowedRoles.size > 0 && !this.#allowedRoles.has(role)) return "the role is not in allowedRoles";
    if (request.keyType !== "x5c") return "only a certificate chain can be checked against roots";
    const now = new Date(this.#clock());
    if (Number.isNaN(now.getTime())) throw new TrustError("invalid_argument", "clock returned no valid time");
    let chain: ParsedChain;
    try {
      chain = parseX5c(request.key);
    } catch (error) {
      return messageOf(error);
    }
    // The X.509 library is large, and most programs never validate a path.
    const { chainFault } = await import("./x509/validate.js");
    const fault = await chainFault(chain, { roots: this.roots, now, subjectId });
    if (fault !== undefined) return fault;
    return certificateNames(chain[0]).includes(subjectId) ? undefined : "the leaf does not bear the subject's name";
  }
}
