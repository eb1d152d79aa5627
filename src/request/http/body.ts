import { isUtf8 } from "node:buffer";
import type { Properties } from "../../base/json.js";
import { decodeOctets } from "../../base/octets.js";
import { parseJsonObject } from "../json.js";
import { type HttpRequest, RequestError } from "../request.js";
import { MAX_PARSED_VALUES, parseForm } from "./form.js";

const MAX_PARSED_BODY_BYTES = 1024 * 1024;
// When a body ends a chunk exactly on Envoy's buffer limit, Envoy calls it whole although more may follow. JSON shows
// its own end; a form of no announced length is believed only if it is shorter than any sensible limit.
const MAX_UNANNOUNCED_FORM_BYTES = 1023;

const CONTENT_TYPE = /^application\/(json|[\w.+-]+\+json|x-www-form-urlencoded)[ \t]*(;[^,]*)?$/i;
const CHARSET = /charset[ \t]*=[ \t]*"?([^;" \t]*)/gi;

/** The fields of a request's body; undefined when we cannot be sure what the backend will read. */
export function readBody({ method, headers, body = "" }: HttpRequest): Properties | undefined {
  const announced = headers.get("content-length");
  if (body.length === 0) {
    const mayHaveOne = (method !== "GET" && method !== "HEAD") || announced !== undefined;
    return !headers.has("transfer-encoding") && (announced === "0" || !mayHaveOne) ? {} : undefined;
  }
  if (body.length > MAX_PARSED_BODY_BYTES) return undefined;
  const size = Buffer.byteLength(body);
  const isWhole =
    (headers.get("x-envoy-auth-partial-body") ?? "false") === "false" &&
    (announced === undefined || Number(announced) === size);
  const format = formatOf(headers);
  if (size > MAX_PARSED_BODY_BYTES || !isWhole || format === undefined) return undefined;
  if (typeof body === "string" ? !body.isWellFormed() : !isUtf8(body)) return undefined;
  const text = typeof body === "string" ? body : decodeOctets(body);
  if (format === "form")
    return announced !== undefined || size <= MAX_UNANNOUNCED_FORM_BYTES ? parseForm(text) : undefined;
  try {
    return parseJsonObject(text, { maxValues: MAX_PARSED_VALUES });
  } catch (error) {
    if (error instanceof RequestError) return undefined;
    throw error;
  }
}

function formatOf(headers: ReadonlyMap<string, string>): "json" | "form" | undefined {
  if ((headers.get("content-encoding") ?? "identity").toLowerCase() !== "identity") return undefined;
  const [, subtype, parameters = ""] = CONTENT_TYPE.exec(headers.get("content-type")?.trim() ?? "") ?? [];
  if (subtype === undefined) return undefined;
  for (const [, charset = ""] of parameters.matchAll(CHARSET)) if (!/^utf-?8$/i.test(charset)) return undefined;
  return /json$/i.test(subtype) ? "json" : "form";
}
