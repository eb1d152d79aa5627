// The outbound client, with its failures as the TrustErrors that the library promises.
import { checkUrl, FetchError, type FetchJsonOptions, fetchJson } from "../net/fetch-json.js";
import { TrustError } from "./error.js";

export function checkKeyUrl(url: string | URL, options: Pick<FetchJsonOptions, "allowHttp">): URL {
  try {
    return checkUrl(url, options);
  } catch (error) {
    throw asTrustError(error);
  }
}

/** @throws TrustError `invalid_url` for an issuer that has no well-known URLs */
export function checkIssuerUrl(issuer: string, options: Pick<FetchJsonOptions, "allowHttp">): void {
  checkKeyUrl(issuer, options);
  if (/[?#\s]/.test(issuer)) throw new TrustError("invalid_url", "an issuer's URL has no query, fragment or spaces");
}

export function fetchDocument(url: string | URL, options: FetchJsonOptions): Promise<Record<string, unknown>> {
  return fetchJson(url, options).catch((error: unknown) => Promise.reject(asTrustError(error)));
}

function asTrustError(error: unknown): unknown {
  if (!(error instanceof FetchError)) return error;
  return Object.assign(new TrustError(error.code, error.message), { status: error.status });
}
