import type { Properties } from "../../base/json.js";
import { lowerAscii } from "../../base/octets.js";
import { readBody } from "../http/body.js";
import { clientAddress } from "../http/client.js";
import { parseForm } from "../http/form.js";
import { type Authority, parseAuthority } from "../http/host.js";
import { decodePath, type PathSettings } from "../http/path.js";
import {
  builtIn,
  type FieldSource,
  LazyList,
  leaf,
  NONE,
  optional,
  Query,
  type QueryList,
  UNREADABLE,
} from "../query.js";
import { type HttpRequest, RequestError } from "../request.js";
import { ListValue, PathValue } from "../value.js";
import { actionField, COMMON_FIELDS, type Situation } from "./common.js";
import { ENDPOINT_FIELDS } from "./connection.js";
import { FACTS, RIVALS } from "./data.js";

const MAX_TARGET_LENGTH = 64 * 1024;
export const METHOD = /^[A-Z][A-Z\d_-]{0,63}$/;

/** Where an HTTP request is going, once it is known to be unambiguous. */
interface HttpTarget {
  readonly path: PathValue;
  readonly queryString: string;
  readonly authority: Authority | undefined;
}

/** Throws a RequestError for whatever backends could read in different ways. */
export function readTarget({ method, target, authority }: HttpRequest, settings: PathSettings): HttpTarget {
  // Some backends take `delete` for DELETE.
  if (!METHOD.test(method)) throw new RequestError("the method is missing or not in upper case");
  if (target.length > MAX_TARGET_LENGTH) {
    throw new RequestError(`the path and query string are longer than ${MAX_TARGET_LENGTH} characters`);
  }
  const mark = target.indexOf("?");
  const queryString = mark < 0 ? "" : target.slice(mark + 1);
  if (queryString.includes("#")) throw new RequestError("the query string holds a #");
  return {
    path: new PathValue(decodePath(mark < 0 ? target : target.slice(0, mark), settings)),
    queryString,
    authority: authority ? parseAuthority(authority) : undefined,
  };
}

// Pseudo-headers are left out: rules get the checked PATH and HOST instead.
const HEADERS: FieldSource<ReadonlyMap<string, string>> = {
  fields: (headers, name) => {
    const text = name.startsWith(":") ? undefined : headers.get(name);
    if (text === undefined) return NONE;
    return [leaf(text.includes(",") || text !== text.trim() ? new ListValue(text) : text)];
  },
  tags: (headers) => headers.keys(),
};

function parsed(data: Properties | undefined): readonly QueryList[] {
  return [data === undefined ? UNREADABLE : new LazyList(RIVALS, data)];
}

interface HttpFacts {
  readonly request: HttpRequest;
  readonly target: HttpTarget;
  readonly situation: Situation;
}

const HTTP = builtIn<HttpFacts>({
  host: ({ target }) => optional(target.authority?.host),
  port: ({ target }) => optional(target.authority?.port),
  scheme: ({ request }) => optional(request.scheme ? lowerAscii(request.scheme) : undefined),
  header: ({ request }) => [new LazyList(HEADERS, request.headers)],
  query: ({ target }) => parsed(parseForm(target.queryString)),
  body: ({ request }) => parsed(readBody(request)),
  client: ({ request, situation }) => {
    const ip = clientAddress(request, situation.data.settings.trustedProxies);
    return ip === undefined ? NONE : [ip === null ? UNREADABLE : new LazyList(FACTS, { ip })];
  },
  ...ENDPOINT_FIELDS,
  action: ({ request, situation }) => actionField(situation.data, request.method),
  ...COMMON_FIELDS,
});

export function httpQuery(request: HttpRequest, target: HttpTarget, situation: Situation): Query {
  return new Query("http", new LazyList(HTTP, { request, target, situation }, [request.method, target.path]));
}
