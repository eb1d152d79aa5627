import { lowerAscii } from "../../base/octets.js";
import { connectionAddress } from "../http/client.js";
import { builtIn, type FieldTable, LazyList, optional, Query } from "../query.js";
import type { Endpoint, HttpRequest, TcpRequest } from "../request.js";
import { COMMON_FIELDS, type Situation } from "./common.js";

const ENDPOINT = builtIn<Endpoint | undefined>({
  principal: (endpoint) => optional(endpoint?.principal || undefined),
  ip: (endpoint) => optional(connectionAddress(endpoint?.ip)),
  port: (endpoint) => optional(endpoint?.port || undefined),
});

export const ENDPOINT_FIELDS: FieldTable<{ readonly request: HttpRequest | TcpRequest }> = {
  source: ({ request }) => [new LazyList(ENDPOINT, request.source)],
  destination: ({ request }) => [new LazyList(ENDPOINT, request.destination)],
};

const TCP = builtIn<{ readonly request: TcpRequest; readonly situation: Situation }>({
  ...ENDPOINT_FIELDS,
  sni: ({ request }) => optional(request.sni ? lowerAscii(request.sni).replace(/\.$/, "") : undefined),
  ...COMMON_FIELDS,
});

export function tcpQuery(request: TcpRequest, situation: Situation): Query {
  return new Query("tcp", new LazyList(TCP, { request, situation }));
}
