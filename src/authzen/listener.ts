import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { createServer as createSecureServer } from "node:https";
import type { Socket } from "node:net";
import { type ListenAddress, listenOn, portOf } from "../net/listen.js";
import type { TlsFiles } from "../net/tls-files.js";
import type { AuthzenServer } from "./options.js";
import { addRoutes } from "./routes.js";
import type { Service } from "./service.js";

const TIMEOUTS = {
  headersTimeout: 10_000,
  requestTimeout: 30_000,
  // Above the 60 s of common load balancers, so that they are the ones to close an idle connection.
  keepAliveTimeout: 75_000,
  connectionsCheckingInterval: 1000,
};
const HANDSHAKE_TIMEOUT_MS = 10_000;
/** Ends a connection on which nothing moves: a client that does not read, or a hook that never answers. */
const SILENCE_TIMEOUT_MS = 60_000;
/** How long `close` waits for requests in progress. */
const CLOSE_TIMEOUT_MS = 5000;

interface ListenerOptions extends Service {
  readonly address: ListenAddress;
  readonly auth: "required" | "none";
  /** As `parsePublicUrl` gives it. */
  readonly url?: string | undefined;
  readonly tls?: TlsFiles | undefined;
  readonly maxConnectionAgeMs?: number | undefined;
}

export interface AuthzenListener extends AuthzenServer {
  /** Goes on answering, and asks each client to take its next request elsewhere. */
  drain(): void;
}

export async function startListener(options: ListenerOptions): Promise<AuthzenListener> {
  const { address: wanted, auth, url: publicUrl, tls, maxConnectionAgeMs, ...service } = options;
  const server = (tls ? secureServer(tls) : createServer(TIMEOUTS)).setTimeout(SILENCE_TIMEOUT_MS);
  // Node's own list lacks the connections that are still in their handshake.
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  if (maxConnectionAgeMs) limitConnectionAge(server, maxConnectionAgeMs);
  let url = "";
  let isDraining = false;
  await addRoutes({
    server,
    service,
    isOpenToAll: auth === "none",
    basePath: publicUrl ? new URL(publicUrl).pathname.replace(/\/$/, "") : "",
    url: () => url,
    isDraining: () => isDraining,
  });
  const address = await listenOn(wanted, async () => {
    await once(server.listen(wanted), "listening");
    return portOf(server);
  });
  url = publicUrl ?? `${tls ? "https" : "http"}://${"path" in wanted ? "localhost" : address}`;
  // A failed accept, as when file descriptors run out, must not end the process.
  server.on("error", (error) => service.observer.failed(error));
  return {
    address,
    url,
    drain(): void {
      isDraining = true;
    },
    async close(): Promise<void> {
      isDraining = true;
      // Node does not count a connection as idle before its first request.
      for (const socket of sockets) if (socket.bytesRead === 0) socket.destroy();
      const deadline = setTimeout(() => {
        for (const socket of sockets) socket.destroy();
      }, CLOSE_TIMEOUT_MS);
      await new Promise((resolve) => server.close(resolve));
      clearTimeout(deadline);
    },
  };
}

/** The first answer past the age, counted from a connection's first request, is its last. */
function limitConnectionAge(server: Server, ageMs: number): void {
  const deadlines = new WeakMap<Socket, number>();
  server.prependListener("request", ({ socket }, response) => {
    const deadline = deadlines.get(socket);
    if (deadline === undefined) deadlines.set(socket, performance.now() + ageMs);
    else if (performance.now() >= deadline) response.setHeader("connection", "close");
  });
}

function secureServer(tls: TlsFiles): Server {
  const requestCert = tls.current.ca !== undefined;
  const server = createSecureServer({
    ...TIMEOUTS,
    ...tls.current,
    handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
    requestCert,
    rejectUnauthorized: requestCert,
  });
  const unsubscribe = tls.subscribe((material) => server.setSecureContext(material));
  return server.once("close", unsubscribe);
}
