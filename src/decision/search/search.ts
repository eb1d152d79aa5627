import { Pacer } from "../../base/pacer.js";
import { RESERVED_TYPES, resourceQuery } from "../../request/fields/queries.js";
import { object, optionalText, type ResourceAuthorization, readRequest, text } from "../../request/library.js";
import type { Query } from "../../request/query.js";
import { RequestError, type ResourceRequest } from "../../request/request.js";
import type { Situation } from "../../request/situation.js";
import { decide } from "../decide.js";
import { refusalOf } from "../decision.js";
import { type Examining, examine } from "../examine.js";
import { findCandidates, type SearchTarget } from "./candidates.js";

/** A request for resources in which `find` names the part to search for. Of that part only the type counts. */
export type SearchRequest =
  | (Omit<ResourceAuthorization, "subject" | "actors"> & {
      readonly find: "subject";
      readonly subject: { readonly type: string };
    })
  | (Omit<ResourceAuthorization, "resource" | "actors"> & {
      readonly find: "resource";
      readonly resource: { readonly type: string };
    })
  | (Omit<ResourceAuthorization, "action" | "actors"> & { readonly find: "action" });

export interface SearchOptions {
  /** Makes the call reject with the signal's reason. */
  readonly signal?: AbortSignal;
  /** At most this many results. Default: all. */
  readonly limit?: number;
  /** Only results that sort after this one: the last of the previous page. */
  readonly after?: string;
}

export interface SearchResult {
  /** Ids, or the names of actions, sorted by UTF-16 code unit. */
  readonly results: string[];
  /** Whether `limit` left results out. */
  readonly hasMore: boolean;
  readonly epoch: string;
}

const PLACEHOLDER = "?";

/**
 * Gives exactly the candidates that evaluating would allow. Rejects with an error whose code is a reason for denial.
 */
export async function search(
  given: SearchRequest,
  options: SearchOptions,
  examining: Pick<Examining, "epoch" | "authenticator" | "now">,
): Promise<SearchResult> {
  const { limit = Infinity, after, signal } = options;
  if (!(limit >= 0 && (Number.isInteger(limit) || limit === Infinity)))
    throw new RequestError("limit must be a whole number, 0 or more");
  optionalText(after, "after");
  const { what, type, example } = readSearch(given);
  const { request, chain } = readRequest(example);
  if (request.kind !== "resource" || (chain?.length ?? 0) > 1)
    throw new RequestError("a search is for resources, and has no actors");
  const results: string[] = [];
  const page = { results, hasMore: false, epoch: examining.epoch.id };
  if (RESERVED_TYPES.has(request.resource.type)) return page;

  // One ordinary decision verifies any token and loads the process's rules.
  const { decision, question } = await examine(request, { ...examining, chain });
  if (question === undefined) throw refusalOf(decision);
  const { epoch, situation, summary } = question;
  const ask = variation({ what, type }, request, situation);
  const pacer = new Pacer();
  for (const name of await findCandidates(
    epoch,
    { what, type, queryFor: (candidate) => ask(candidate).query },
    after,
  )) {
    if (pacer.isDue()) await pacer.pause();
    signal?.throwIfAborted();
    const asked = ask(name);
    if (decide({ epoch, summary, situation: asked.situation, query: asked.query }).decision === "deny") continue;
    page.hasMore = results.length === limit;
    if (page.hasMore) break;
    results.push(name);
  }
  return page;
}

function readSearch(given: SearchRequest): Pick<SearchTarget, "what" | "type"> & { example: ResourceAuthorization } {
  const { find, ...rest } = object(given, "the request");
  // The placeholder makes a whole request of it, which `readRequest` then checks.
  const complete = (part: object): ResourceAuthorization => ({ ...rest, ...part }) as ResourceAuthorization;
  if (given.find === "action") return { what: find, type: "", example: complete({ action: PLACEHOLDER }) };
  if (find !== "subject" && find !== "resource") throw new RequestError("find must be subject, resource or action");
  const type = text(object(given.find === "subject" ? given.subject : given.resource, find).type, `${find}.type`);
  return { what: find, type, example: complete({ [find]: { type, id: PLACEHOLDER } }) };
}

/** The same question with another name in the searched-for place. */
function variation(
  { what, type }: Pick<SearchTarget, "what" | "type">,
  request: ResourceRequest,
  shared: Situation,
): (name: string) => { situation: Situation; query: Query } {
  return (name) => {
    const situation = what === "subject" ? { ...shared, subject: { type, id: name } } : shared;
    const resource = what === "resource" ? { type, id: name } : request.resource;
    const action = what === "action" ? { name } : request.action;
    return {
      situation,
      query: resourceQuery({ kind: "resource", resource, action, context: request.context }, situation),
    };
  };
}
