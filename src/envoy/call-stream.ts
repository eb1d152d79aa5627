// grpc-js offers no way to a call's HTTP/2 stream, so this file alone reads a private field. A test holds grpc-js to it,
// and without it checks are still answered.
import type { OutgoingHttpHeaders, ServerHttp2Stream, ServerStreamResponseOptions } from "node:http2";
import { Duplex } from "node:stream";
import type { ServerInterceptingCallInterface } from "@grpc/grpc-js";

const WITH_TRAILERS: ServerStreamResponseOptions = { waitForTrailers: true, endStream: false };

export function streamOf(call: ServerInterceptingCallInterface): ServerHttp2Stream | undefined {
  const { stream } = call as { stream?: ServerHttp2Stream };
  return stream instanceof Duplex ? stream : undefined;
}

/**
 * Node spreads the options of each response and adds `endStream`, which grpc-js leaves out. V8 then makes a new shape
 * for every call, in the old generation.
 */
export function spellOutResponseOptions(stream: ServerHttp2Stream): void {
  stream.respond = respond;
}

function respond(this: ServerHttp2Stream, headers?: OutgoingHttpHeaders, options?: ServerStreamResponseOptions): void {
  const inherited: ServerHttp2Stream = Object.getPrototypeOf(this);
  inherited.respond.call(this, headers, options?.waitForTrailers ? WITH_TRAILERS : options);
}

/** For a call that has ended before its request came, whose stream grpc-js would keep (RFC 9113 section 8.1). */
export function closeAfterAnswer(stream: ServerHttp2Stream): void {
  // Node sends the trailers from an immediate of its own, which is already queued.
  if (!stream.closed) setImmediate(() => stream.close());
}
