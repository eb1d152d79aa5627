import { Authorizer } from "../../authorizer/authorizer.js";
import { createCheckHandler } from "../../envoy/check-handler.js";
import { startEnvoyServer } from "../../envoy/server.js";
import type { TlsFiles } from "../../net/tls-files.js";
import { startAdminServer } from "../../telemetry/admin.js";
import { stdoutWriter } from "../../telemetry/log-sink.js";
import { Telemetry } from "../../telemetry/telemetry.js";
import { openTls, Shutdown } from "../lifecycle.js";
import { startAuthzen } from "./authzen.js";
import type { ServeOptions } from "./options.js";
import { describeEpoch, followPolicy } from "./reload.js";

/** Runs the sidecar until a signal stops it. Rejects, with nothing left open, if it cannot start. */
export async function serve(options: ServeOptions): Promise<void> {
  const { dryRun, decisionLog } = options;
  const telemetry = new Telemetry({ write: stdoutWriter(), decisionLog });
  const { log, metrics } = telemetry;
  const authorizer = new Authorizer({
    onKeyError: ({ issuer, message }) => log.warn({ issuer, error: message }, "an issuer's keys cannot be had"),
  });
  metrics.watchKeys(() => authorizer.authenticator.keyStatus());
  const listeners: { close(): Promise<void> }[] = [];
  let ready = false;
  let tls: TlsFiles | undefined;

  try {
    const { tlsCert: certFile, tlsKey: keyFile, tlsClientCa: clientCaFile } = options;
    if (certFile && keyFile) tls = await openTls({ certFile, keyFile, clientCaFile }, log);
    await followPolicy(authorizer, telemetry, options);
    const shutdown = new Shutdown();
    const admin = await startAdminServer({
      address: options.admin,
      registry: metrics.registry,
      isReady: () => ready,
      activeEpoch: () => authorizer.epoch,
    });
    listeners.push(admin);
    const authzen = await startAuthzen(options, { authorizer, telemetry, tls });
    if (authzen) listeners.push(authzen);
    const check = createCheckHandler({ authorizer, telemetry, process: options.process, dryRun });
    const grpc = await startEnvoyServer({ address: options.grpc, check, tls, log });
    listeners.push(grpc);

    ready = true;
    if (dryRun) log.warn("DRY RUN: nothing is enforced; denials are logged and counted, then let through");
    const addresses = { grpc: grpc.address, admin: admin.address, authzen: authzen?.address };
    log.info({ ...addresses, ...describeEpoch(authorizer), dryRun }, "serving");

    const drain = (): void => {
      ready = false;
      grpc.drain();
      authzen?.drain();
    };
    await shutdown.wait({ seconds: options.drain, drain, log });
  } finally {
    await Promise.all(listeners.slice(1).map((listener) => listener.close()));
    // The admin listener goes last, so that probes are answered to the end.
    await listeners[0]?.close();
    tls?.close();
    await authorizer.close();
    await telemetry.flush();
  }
}
