import { isIPv4 } from "node:net";
import { codeOf, messageOf, SpocpError } from "../base/errors.js";
import { isJsonObject } from "../base/json.js";

/** The message is logged, so it never quotes a query string or a response body. */
export class FetchError extends SpocpError<
  "invalid_url" | "unreachable" | "timeout" | "bad_status" | "response_too_large" | "invalid_response"
> {
  /** The HTTP status behind `bad_status`. */
  status: number | undefined;
}

export interface FetchJsonOptions {
  /** Sent as JSON in a POST. Without it the request is a GET. */
  readonly body?: unknown;
  /** When it aborts, the promise rejects with its reason. */
  readonly signal?: AbortSignal | undefined;
  /** For the whole exchange, up to the last byte of the body. */
  readonly timeoutMs: number;
  /** Of the body after decompression. */
  readonly maxBytes: number;
  readonly allowHttp?: boolean | undefined;
}

/** Parses a URL whose answers are to be believed: https, or http to loopback unless `allowHttp`. */
export function checkUrl(url: string | URL, { allowHttp }: { allowHttp?: boolean | undefined } = {}): URL {
  if (!URL.canParse(String(url))) throw new FetchError("invalid_url", "expected an absolute https:// URL");
  const parsed = new URL(url);
  if (parsed.protocol !== "https:" && parsed.protocol !== "http:")
    throw new FetchError("invalid_url", "expected a URL that starts with https://");
  if (parsed.username !== "" || parsed.password !== "")
    throw new FetchError("invalid_url", `${placeOf(parsed)}: the URL must not hold a user name or password`);
  if (parsed.protocol === "http:" && !allowHttp && !isLoopback(parsed.hostname))
    throw new FetchError("invalid_url", `${placeOf(parsed)}: use https; http beyond loopback needs allowHttp`);
  return parsed;
}

/** Fetches a JSON object. Any other outcome, a redirect included, is a `FetchError` that names the cause. */
export async function fetchJson(url: string | URL, options: FetchJsonOptions): Promise<Record<string, unknown>> {
  const { body, signal, timeoutMs, maxBytes } = options;
  const target = checkUrl(url, options);
  const place = placeOf(target);
  signal?.throwIfAborted();
  const exchange = new AbortController();
  const abort = (): void => exchange.abort();
  const deadline = setTimeout(abort, timeoutMs);
  signal?.addEventListener("abort", abort);
  try {
    const response = await fetch(target, {
      method: body === undefined ? "GET" : "POST",
      headers: { accept: "application/json", ...(body !== undefined && { "content-type": "application/json" }) },
      body: body === undefined ? null : JSON.stringify(body),
      redirect: "manual",
      signal: exchange.signal,
    });
    checkStatus(response.status, place);
    return parseObject(await readBody(response, { maxBytes, place }), place);
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof FetchError) throw error;
    if (exchange.signal.aborted) throw new FetchError("timeout", `${place}: no full answer within ${timeoutMs} ms`);
    // No `cause`: an HTTP parser's error carries the bytes that it was reading.
    throw new FetchError("unreachable", `${place}: ${rootCauseOf(error)}`);
  } finally {
    clearTimeout(deadline);
    signal?.removeEventListener("abort", abort);
    // Drops the connection if some of the body is unread.
    abort();
  }
}

/** Without the query, which may hold a secret. */
function placeOf(url: URL): string {
  return `${url.origin}${url.pathname}`.slice(0, 300);
}

function isLoopback(hostname: string): boolean {
  return hostname === "localhost" || hostname === "[::1]" || (isIPv4(hostname) && hostname.startsWith("127."));
}

function checkStatus(status: number, place: string): void {
  if (status === 200) return;
  const note = status >= 300 && status < 400 ? ", and redirects are not followed" : "";
  throw Object.assign(new FetchError("bad_status", `${place}: the answer has status ${status}${note}`), { status });
}

async function readBody(response: Response, { maxBytes, place }: { maxBytes: number; place: string }): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > maxBytes) throw new FetchError("response_too_large", `${place}: the answer is over ${maxBytes} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function parseObject(bytes: Buffer, place: string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
  } catch {
    // The parser's own message quotes the text.
    throw new FetchError("invalid_response", `${place}: the answer is not JSON`);
  }
  if (!isJsonObject(value)) throw new FetchError("invalid_response", `${place}: the answer is not a JSON object`);
  return value;
}

/** `fetch` says only "fetch failed". The reason is in `cause`, or in a list with one error per address tried. */
function rootCauseOf(error: unknown): string {
  if (error instanceof AggregateError && error.errors.length > 0) return error.errors.map(rootCauseOf).join("; ");
  if (error instanceof Error && error.cause instanceof Error) return rootCauseOf(error.cause);
  const message = messageOf(error).trim();
  const code = codeOf(error);
  return code !== undefined && !message.includes(code) ? `${message} (${code})` : message;
}
