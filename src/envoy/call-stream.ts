// The limit on open checks needs a call's HTTP/2 stream, to tell connections apart and to close what it refuses.
// grpc-js has no public way to it, so this file alone reads a private field, and package.json pins the version.
import { connect, type ServerHttp2Stream } from "node:http2";
import { Duplex, duplexPair } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import {
  type MethodDefinition,
  Server,
  ServerCredentials,
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
} from "@grpc/grpc-js";
import { SpocpError } from "../base/errors.js";

/** Only for the first interceptor of a server, and after `requireCallStreams`. */
export function streamOf(call: ServerInterceptingCallInterface): ServerHttp2Stream {
  return Reflect.get(call, "stream");
}

/** Rejects if the installed grpc-js keeps a call's stream elsewhere. It tries one call in memory, on a spare server. */
export async function requireCallStreams(method: MethodDefinition<Buffer, Buffer>): Promise<void> {
  let hasStream = false;
  const inspect = (_: unknown, call: ServerInterceptingCallInterface): ServerInterceptingCall => {
    const stream = streamOf(call);
    hasStream = stream instanceof Duplex && stream.session !== undefined;
    return new ServerInterceptingCall(call);
  };
  const server = new Server({ "grpc.enable_channelz": 0, interceptors: [inspect] });
  server.addService({ method }, {});
  const [clientSide, serverSide] = duplexPair();
  server.createConnectionInjector(ServerCredentials.createInsecure()).injectConnection(serverSide);
  const client = connect("http://localhost", { createConnection: () => clientSide });
  await new Promise((resolve) => {
    client.on("error", resolve);
    const call = client.request({ ":method": "POST", ":path": method.path, "content-type": "application/grpc" });
    call.on("error", resolve).on("close", resolve).resume().end();
  });
  // Ending a session from inside one of its callbacks can make Node allocate without end.
  await nextTurn();
  client.destroy();
  server.forceShutdown();
  if (hasStream) return;
  throw new SpocpError(
    "unsupported_dependency",
    "open checks cannot be limited with this version of @grpc/grpc-js; install the one that spocp-authz's package.json names",
  );
}

/** For a call that has ended before its request came, whose stream grpc-js would keep (RFC 9113 section 8.1). */
export function closeAfterAnswer(stream: ServerHttp2Stream): void {
  // Node sends the trailers from an immediate of its own, which is already queued.
  if (!stream.closed) setImmediate(() => stream.close());
}
