import type { Authorizer } from "../../authorizer/authorizer.js";
import { checkCallersCanAuthenticate } from "../../authzen/callers.js";
import type { Observer } from "../../authzen/service.js";
import type { Listener } from "../../net/listen.js";
import type { TlsFiles } from "../../net/tls-files.js";
import type { Telemetry } from "../../telemetry/telemetry.js";
import type { ServeOptions } from "./options.js";

/** Starts the AuthZEN listener, if the options ask for one. */
export async function startAuthzen(
  { authzen: address, authzenAuth: auth, authzenUrl: url, process, maxConnectionAge }: ServeOptions,
  { authorizer, telemetry, tls }: { authorizer: Authorizer; telemetry: Telemetry; tls: TlsFiles | undefined },
): Promise<Listener | undefined> {
  if (address === undefined) return undefined;
  if (auth === "required") checkCallersCanAuthenticate(authorizer, "--authzen-auth none");
  const { log, metrics } = telemetry;
  if (url === undefined && "host" in address && ["0.0.0.0", "::"].includes(address.host))
    log.warn("AuthZEN discovery names an address that no caller can use; set --authzen-url");
  metrics.addAuthzenSeries();
  const observer: Observer = {
    decided: (decision, { call: { caller, requestId }, startedAt, request, question }) =>
      telemetry.recordDecision(decision, { api: "authzen", startedAt, caller, requestId, process, request, question }),
    searched: (find, result) => metrics.countSearch(find, result),
    refused: (refusal) => telemetry.recordRefusedCaller(refusal),
    failed: (error) => log.error({ error: error.message }, "the AuthZEN listener met a fault"),
  };
  // Loaded late, so that a sidecar without AuthZEN does not pay for fastify.
  const { startListener } = await import("../../authzen/listener.js");
  const maxConnectionAgeMs = maxConnectionAge && maxConnectionAge * 1000;
  return startListener({ authorizer, observer, process }, { address, auth, url, tls, maxConnectionAgeMs });
}
