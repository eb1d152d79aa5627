import { buffer } from "node:stream/consumers";
import { parseBody, readEvaluation } from "../../authzen/request.js";
import { invalidArgument, messageOf } from "../../base/errors.js";
import { decodeText } from "../../base/text.js";
import { type Claimed, subjectNamed } from "../../identity/identity.js";
import { ON_BEHALF_OF_HEADER } from "../../identity/places.js";
import { toHttpRequest, withContentHeaders } from "../../request/http/description.js";
import { readRequest } from "../../request/library.js";
import type { AccessRequest } from "../../request/request.js";
import { openInput } from "../stdio.js";

export interface RequestOptions {
  readonly authzen?: string;
  readonly header?: readonly string[];
  readonly data?: string;
  readonly as?: string;
  readonly via?: readonly string[];
  readonly sourceIp?: string;
  readonly principal?: string;
  readonly process?: string;
  readonly tag?: readonly (readonly [string, string])[];
}

interface Asked {
  readonly request: AccessRequest;
  /** Absent when the request's own credentials count. */
  readonly chain: readonly Claimed[] | undefined;
}

/** The request that `eval`'s arguments describe. */
export async function readAsked(
  method: string | undefined,
  url: string | undefined,
  options: RequestOptions,
): Promise<Asked> {
  const { authzen, header, data: body, as, via = [], sourceIp: ip, principal } = options;
  const tags = Object.fromEntries(options.tag ?? []);
  const process = tags.process ?? options.process;
  if (authzen !== undefined) {
    if ((method ?? header ?? body ?? as ?? ip ?? principal) !== undefined)
      throw invalidArgument("--authzen is a whole request: it goes only with --via, --process, --tag and --at");
    return readRequest({ ...readEvaluation(parseBody(await readJsonArgument(authzen))), actors: via, process, tags });
  }
  if (method === undefined || url === undefined)
    throw invalidArgument("give METHOD URL, such as GET /orders/7, or --authzen or --log-line");
  if (as === undefined && via.length > 0) throw invalidArgument("--via needs --as: whom do they act for?");
  const request = withContentHeaders(
    toHttpRequest({ method, url, headers: readHeaders(header ?? []), body, source: { ip, principal }, tags, process }),
  );
  if (as !== undefined && request.headers.has(ON_BEHALF_OF_HEADER))
    throw invalidArgument(`give either --as and --via, or tokens in ${ON_BEHALF_OF_HEADER}`);
  return { request, chain: as === undefined ? undefined : [...via, as].map(subjectNamed) };
}

/** JSON itself, `-` for standard input, or a file's name. */
async function readJsonArgument(argument: string): Promise<string> {
  if (argument.trimStart().startsWith("{")) return argument;
  try {
    return decodeText(await buffer(openInput(argument)));
  } catch (error) {
    throw invalidArgument(`cannot read ${argument}: ${messageOf(error)}`);
  }
}

function readHeaders(lines: readonly string[]): Record<string, string[]> {
  const headers: Record<string, string[]> = Object.create(null);
  for (const line of lines) {
    const [, name, value = ""] = /^([^\s:]+):(.*)$/s.exec(line) ?? [];
    // The line is not quoted back, as it may hold a token.
    if (name === undefined) throw invalidArgument("write each header as -H 'name: value'");
    headers[name.toLowerCase()] = [...(headers[name.toLowerCase()] ?? []), value.trim()];
  }
  return headers;
}
