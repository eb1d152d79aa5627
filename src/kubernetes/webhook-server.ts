import { fastify } from "fastify";
import type { Logger } from "pino";
import { messageOf } from "../base/errors.js";
import { type ListenAddress, listenOn, portOf } from "../net/listen.js";
import type { TlsFiles } from "../net/tls-files.js";
import {
  type AdmissionRequest,
  API_VERSION,
  REVIEW,
  reviewConfigMap,
  reviewEnforcement,
  reviewPod,
  type Verdict,
} from "./admission.js";
import { describeIssue } from "./pod.js";
import type { SidecarOptions } from "./sidecar.js";

interface WebhookOptions {
  readonly address: ListenAddress;
  readonly tls: TlsFiles;
  readonly sidecar: SidecarOptions;
  /** Where Istio enforces labelled pods. */
  readonly istioNamespaces: readonly string[];
  readonly log: Logger;
}

interface WebhookServer {
  /** Where it listens, with the real port if 0 was asked for. */
  readonly address: string;
  /** Ends each connection after its next answer, so that the API server moves to another replica. */
  drain(): void;
  close(): Promise<void>;
}

/** An update carries the object twice, and JSON's escapes make each copy larger than its stored size. */
const MAX_BODY_BYTES = 8 * 2 ** 20;
/** The API server waits no longer than this. */
const REQUEST_TIMEOUT_MS = 30_000;
const CLOSE_TIMEOUT_MS = 5000;

export async function startWebhookServer(options: WebhookOptions): Promise<WebhookServer> {
  const { address, tls, sidecar, istioNamespaces, log } = options;
  const app = fastify({
    https: tls.current,
    bodyLimit: MAX_BODY_BYTES,
    requestTimeout: REQUEST_TIMEOUT_MS,
    return503OnClosing: false,
    // A ConfigMap's key may be any word, and such a key is never assigned to an object here.
    onProtoPoisoning: "ignore",
    onConstructorPoisoning: "ignore",
  });
  let draining = false;
  app.addHook("onSend", async (_, reply) => {
    if (draining) reply.header("connection", "close");
  });
  app.addHook("onError", async ({ routeOptions }, _, { code, statusCode = 500, message }) => {
    if (statusCode >= 500) log.error({ path: routeOptions.url, code, error: message }, "review failed");
  });
  app.get("/healthz", async () => "ok\n");

  function addWebhook(path: string, review: (request: AdmissionRequest) => Promise<Verdict>): void {
    app.post(path, async ({ body }, reply) => {
      const parsed = REVIEW.safeParse(body);
      if (!parsed.success) {
        return reply.code(400).send({ message: `not an AdmissionReview: ${describeIssue(parsed.error)}` });
      }
      const { uid, namespace, name } = parsed.data.request;
      const verdict = await review(parsed.data.request);
      // The refusal's text stays out of the log, as it may quote a policy's files.
      log.info({ path, uid, namespace, name, allowed: verdict.allowed, patched: "patch" in verdict }, "reviewed");
      return { apiVersion: API_VERSION, kind: "AdmissionReview", response: { uid, ...verdict } };
    });
  }
  addWebhook("/inject", (request) => reviewPod(request, sidecar));
  addWebhook("/validate", (request) =>
    request.kind.kind === "Pod" ? reviewEnforcement(request, istioNamespaces) : reviewConfigMap(request),
  );

  const unsubscribe = tls.subscribe((material) => app.server.setSecureContext(material));
  const bound = await listenOn(address, async () => {
    await app.listen({ ...address });
    return portOf(app.server);
  });
  app.server.on("error", (error) => log.error({ error: messageOf(error) }, "a connection was not accepted"));
  return {
    address: bound,
    drain(): void {
      draining = true;
    },
    async close(): Promise<void> {
      unsubscribe();
      // A peer that never finishes its request or its handshake must not hold up the exit.
      const deadline = new Promise((resolve) => setTimeout(resolve, CLOSE_TIMEOUT_MS).unref());
      await Promise.race([app.close(), deadline]);
      app.server.closeAllConnections();
    },
  };
}
