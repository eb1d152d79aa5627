import { SpocpError } from "../base/errors.js";
import { decodeOctets, lowerAscii } from "../base/octets.js";
import { type AccessRequest, addHeader, type Endpoint } from "../request/request.js";
import type {
  AttributeContext,
  AttributeContext_HttpRequest,
  AttributeContext_Peer,
} from "./gen/envoy/service/auth/v3/attribute_context.js";
import { CheckRequest } from "./gen/envoy/service/auth/v3/external_auth.js";
import { TextReader } from "./text-reader.js";

export class InvalidCheckError extends SpocpError<"invalid_check"> {
  constructor(message: string, options?: ErrorOptions) {
    super("invalid_check", message, options);
  }
}

/** Reads a serialised CheckRequest. Text stays as it was sent: the authorizer validates and normalises it. */
export function decodeCheckRequest(bytes: Uint8Array, defaultProcess: string | undefined): AccessRequest {
  const attributes = decodeAttributes(bytes);
  const http = attributes?.request?.http;
  const isTcp = attributes?.request === undefined && (attributes?.source?.address || attributes?.destination?.address);
  if (attributes === undefined || (http === undefined && !isTcp)) {
    throw new InvalidCheckError("the check describes neither an HTTP request nor a connection");
  }

  const source = toEndpoint(attributes.source);
  const destination = toEndpoint(attributes.destination);
  const tags = attributes.contextExtensions;
  const process = tags.get("process") || defaultProcess;
  if (http === undefined) {
    const sni = attributes.tlsSession?.sni || attributes.destination?.service || undefined;
    return { kind: "tcp", source, destination, process, tags, sni };
  }
  return {
    kind: "http",
    source,
    destination,
    process,
    tags,
    method: http.method,
    target: http.path,
    authority: http.host || undefined,
    scheme: http.scheme || undefined,
    headers: toHeaders(http),
    body: http.rawBody.length > 0 ? http.rawBody : http.body || undefined,
  };
}

function decodeAttributes(bytes: Uint8Array): AttributeContext | undefined {
  try {
    return CheckRequest.decode(new TextReader(bytes)).attributes;
  } catch (cause) {
    throw new InvalidCheckError("the check is not a valid CheckRequest message", { cause });
  }
}

function toEndpoint(peer: AttributeContext_Peer | undefined): Endpoint {
  const socket = peer?.address?.socketAddress;
  return {
    principal: peer?.principal || undefined,
    ip: socket?.address || undefined,
    port: socket?.portValue || undefined,
  };
}

function toHeaders({ headers, headerMap }: AttributeContext_HttpRequest): ReadonlyMap<string, string> {
  if (headerMap === undefined && !hasUpperCaseName(headers)) return headers;
  const joined = new Map<string, string>();
  for (const [name, value] of headers) addHeader(joined, name, value);
  for (const { key, value, rawValue } of headerMap?.headers ?? []) {
    addHeader(joined, key, rawValue.length > 0 ? decodeOctets(rawValue) : value);
  }
  return joined;
}

function hasUpperCaseName(headers: ReadonlyMap<string, string>): boolean {
  for (const name of headers.keys()) if (name !== lowerAscii(name)) return true;
  return false;
}
