import { type ListenAddress, parseListenAddress } from "../net/listen.js";
import type { Protocol } from "../serving/protocol.js";

export const envoy: Protocol<{ grpc: ListenAddress }> = {
  name: "grpc",
  flags: {
    grpc: {
      argument: "address",
      help: "where Envoy connects: HOST:PORT or unix:PATH",
      fallback: "127.0.0.1:9191",
      parse: parseListenAddress,
    },
  },
  start: async (options) => (await import("./server.js")).startEnvoyServer({ ...options, address: options.grpc }),
};
