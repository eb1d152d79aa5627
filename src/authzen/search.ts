import { abortable } from "../base/async.js";
import { type SearchOptions, type SearchRequest, type SearchResult, search } from "../decision/search/search.js";
import type { AuthzenHooks } from "./options.js";
import { nextToken, type Page, readPage } from "./page.js";
import { type Members, readSearch } from "./request.js";
import { type Exchange, HookError } from "./service.js";

type Found = Pick<SearchResult, "results" | "hasMore">;

interface SearchAnswer {
  readonly page?: { readonly next_token: string; readonly count: number };
  readonly results: readonly ({ type: string; id: string } | { name: string })[];
}

export async function answerSearch(
  find: SearchRequest["find"],
  body: Members,
  exchange: Exchange,
): Promise<SearchAnswer> {
  const request = readSearch(body, find);
  const page = readPage(body.page, request);
  const type = searchedType(request);
  const hook = exchange.hooks?.search;
  const found = hook
    ? await findThrough(hook, { request, page }, exchange)
    : await findIn(exchange, request, { limit: page?.limit, after: page?.after });
  exchange.observer.searched?.(find, found ? "ok" : "error");
  const { results = [], hasMore = false } = found ?? {};
  return {
    page: page && { next_token: hasMore ? nextToken(page, results.at(-1)) : "", count: results.length },
    results: results.map((id) => (type === undefined ? { name: id } : { type, id })),
  };
}

function searchedType(request: SearchRequest): string | undefined {
  if (request.find === "action") return undefined;
  return request.find === "subject" ? request.subject.type : request.resource.type;
}

function findIn(exchange: Exchange, request: SearchRequest, options: SearchOptions = {}): Promise<Found> {
  const { authorizer, epoch, at, process, call } = exchange;
  const examining = { epoch, authenticator: authorizer.authenticator, now: at.getTime() };
  return search({ process, ...request }, { ...options, signal: call.signal }, examining);
}

/** The page is cut after the hook, or its token could name a result that the hook hid. Undefined if the hook fails. */
async function findThrough(
  hook: NonNullable<AuthzenHooks["search"]>,
  { request, page }: { request: SearchRequest; page: Page | undefined },
  exchange: Exchange,
): Promise<Found | undefined> {
  const { call, observer } = exchange;
  let allowed: readonly string[] = [];
  const next = async (changed: SearchRequest): Promise<string[]> => {
    allowed = (await findIn(exchange, changed)).results;
    return [...allowed];
  };
  try {
    const given = await abortable(async () => hook(request, next, call), call.signal);
    if (!Array.isArray(given)) throw new Error("it must give an array");
    const kept = new Set(given);
    const { limit = Infinity, after = "" } = page ?? {};
    const left = allowed.filter((id) => id > after && kept.has(id));
    return { results: left.slice(0, limit), hasMore: left.length > limit };
  } catch (cause) {
    call.signal.throwIfAborted();
    observer.failed(new HookError("search", cause));
    return undefined;
  }
}
