// A page token carries all that a follow-up needs, so any replica can answer it. It needs no signature: a forged one
// only moves the start among results that the caller may see anyway.
import { createHash } from "node:crypto";
import { z } from "zod";
import { isJsonObject } from "../base/json.js";
import type { SearchRequest } from "../decision/search/search.js";
import { RequestError } from "../request/request.js";
import { ExactNumber, isAbsent, members } from "./request.js";

export interface Page {
  /** The digest of the request that is being paged through. */
  readonly digest: string;
  readonly limit?: number | undefined;
  readonly after?: string | undefined;
}

const tokenSchema = z.strictObject({
  digest: z.string(),
  limit: z.number().min(1).refine(Number.isInteger).optional(),
  after: z.string().optional(),
});

/** Undefined if the request does not ask for pages. */
export function readPage(given: unknown, request: SearchRequest): Page | undefined {
  if (isAbsent(given)) return undefined;
  const page = members(given, "page");
  const limit = readLimit(page.limit);
  const digest = digestOf(request);
  if (isAbsent(page.token) || page.token === "") return { digest, limit };
  const earlier = readToken(page.token);
  if (earlier.digest !== digest) throw new RequestError("page.token belongs to another request");
  if (limit === 0) throw new RequestError("page.limit cannot be 0 beside a token, as no page would follow");
  if (limit !== undefined && limit !== (earlier.limit ?? limit))
    throw new RequestError("page.limit differs from that of the first page");
  return { ...earlier, limit: limit ?? earlier.limit };
}

/** A limit of 0 is not carried over, or following the tokens would never end. */
export function nextToken({ digest, limit }: Page, after: string | undefined): string {
  return Buffer.from(JSON.stringify({ digest, limit: limit || undefined, after })).toString("base64url");
}

function readLimit(given: unknown): number | undefined {
  if (isAbsent(given)) return undefined;
  const limit = given instanceof ExactNumber ? Number(given.text) : given;
  if (typeof limit === "number" && Number.isInteger(limit) && limit >= 0) return limit;
  throw new RequestError("page.limit must be a whole number, 0 or more");
}

function readToken(token: unknown): Page {
  try {
    return tokenSchema.parse(JSON.parse(Buffer.from(z.base64url().parse(token), "base64url").toString()));
  } catch {
    throw new RequestError("page.token is not one that this API gave out");
  }
}

function digestOf(request: SearchRequest): string {
  const canonical = JSON.stringify(request, (_key, value: unknown) =>
    isJsonObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value,
  );
  return createHash("sha256").update(canonical).digest("base64url");
}
