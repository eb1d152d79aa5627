import { join } from "node:path";
import { expect, it } from "vitest";
import { makeCa, makeLeaf, type TestCertificate } from "../support/certificates.js";
import { send } from "../support/envoy.js";
import { tempDirectory, writeFiles } from "../support/files.js";
import { writeVolume } from "../support/kubelet.js";
import { type Sidecar, startSidecar } from "../support/sidecar.js";
import { describeWith } from "../support/tools.js";
import { assignment, httpFilter, startCustomEnvoy, typed } from "./custom-envoy.js";

const NAME = "authz.example";
const SERVED = [200, 403];
const REFUSED = [503, 503];

async function secretFrom(issuer: TestCertificate) {
  const { pem, privateKeyPem } = await makeLeaf({ issuer, dnsNames: [NAME] });
  return { "tls.crt": pem, "tls.key": privateKeyPem, "ca.crt": issuer.pem };
}

function serveFrom(folder: string, { isMutual }: { isMutual: boolean }) {
  const args = ["--tls-cert", join(folder, "tls.crt"), "--tls-key", join(folder, "tls.key")];
  if (isMutual) args.push("--tls-client-ca", join(folder, "ca.crt"));
  return startSidecar({ policy: { "rules.spoc": "(http GET /open)" }, args });
}

interface Caller {
  /** Whose certificates Envoy accepts from the sidecar. Absent, it speaks plain text. */
  trusts?: TestCertificate;
  /** Who signed Envoy's own certificate, if it has one. */
  signedBy?: TestCertificate;
  /** Otherwise each check makes a new connection. */
  keepsConnection?: boolean;
}

async function transportOf({ trusts, signedBy }: Caller) {
  if (!trusts) return undefined;
  const own = signedBy ? [await makeLeaf({ issuer: signedBy })] : [];
  return {
    name: "envoy.transport_sockets.tls",
    typed_config: typed("extensions.transport_sockets.tls.v3.UpstreamTlsContext", {
      sni: NAME,
      common_tls_context: {
        alpn_protocols: ["h2"],
        tls_certificates: own.map(({ pem, privateKeyPem }) => ({
          certificate_chain: { inline_string: pem },
          private_key: { inline_string: privateKeyPem },
        })),
        validation_context: {
          trusted_ca: { inline_string: trusts.pem },
          match_typed_subject_alt_names: [{ san_type: "DNS", matcher: { exact: NAME } }],
        },
      },
    }),
  };
}

/** Starts an Envoy, and gives a function for the statuses of an allowed and a denied request through it. */
async function envoyFor(sidecar: Sidecar, caller: Caller) {
  const { port } = await startCustomEnvoy({
    filters: [
      httpFilter("ext_authz", "ExtAuthz", {
        grpc_service: { envoy_grpc: { cluster_name: "authz" }, timeout: "5s" },
        status_on_error: { code: "ServiceUnavailable" },
      }),
    ],
    cluster: {
      name: "authz",
      load_assignment: assignment("authz", [sidecar.grpc]),
      transport_socket: await transportOf(caller),
    },
    connections: caller.keepsConnection ? {} : { max_requests_per_connection: 1 },
  });
  return async () => [(await send(port, "/open")).status, (await send(port, "/closed")).status];
}

describeWith(["envoy"], "Envoy over TLS to the sidecar", () => {
  it("is served through a half-written pair, and by the new certificate once the pair is whole", async () => {
    const [oldCa, newCa] = await Promise.all([makeCa(), makeCa()]);
    const folder = tempDirectory(await secretFrom(oldCa));
    const sidecar = await serveFrom(folder, { isMutual: false });
    const [old, renewed, plain] = await Promise.all([
      envoyFor(sidecar, { trusts: oldCa }),
      envoyFor(sidecar, { trusts: newCa }),
      envoyFor(sidecar, {}),
    ]);
    expect([await old(), await renewed(), await plain()]).toEqual([SERVED, REFUSED, REFUSED]);

    const next = await secretFrom(newCa);
    for (const [certificate, problem] of [
      [next["tls.crt"].slice(0, 200), "holds no PEM certificate"],
      [next["tls.crt"], "does not belong"],
    ] as const) {
      writeFiles(folder, { "tls.crt": certificate });
      await sidecar.waitForLog(({ error }) => String(error).includes(problem));
      expect(await old()).toEqual(SERVED);
    }

    writeFiles(folder, next);
    await sidecar.waitForLog({ msg: "TLS files reloaded" });
    expect([await old(), await renewed()]).toEqual([REFUSED, SERVED]);
  });

  it("needs a client certificate from the current authority, across a Secret's move to a new one", async () => {
    const [oldCa, newCa] = await Promise.all([makeCa(), makeCa()]);
    const folder = tempDirectory();
    writeVolume(folder, await secretFrom(oldCa));
    const sidecar = await serveFrom(folder, { isMutual: true });
    const [connected, anonymous, old, renewed] = await Promise.all([
      envoyFor(sidecar, { trusts: oldCa, signedBy: oldCa, keepsConnection: true }),
      envoyFor(sidecar, { trusts: newCa }),
      envoyFor(sidecar, { trusts: newCa, signedBy: oldCa }),
      envoyFor(sidecar, { trusts: newCa, signedBy: newCa }),
    ]);
    expect(await connected()).toEqual(SERVED);
    expect(await renewed()).toEqual(REFUSED);

    const next = await secretFrom(newCa);
    writeVolume(folder, { ...next, "ca.crt": oldCa.pem + newCa.pem });
    await expect.poll(renewed).toEqual(SERVED);
    expect([await old(), await anonymous()]).toEqual([SERVED, REFUSED]);

    writeVolume(folder, next);
    await expect.poll(old).toEqual(REFUSED);
    expect([await renewed(), await anonymous()]).toEqual([SERVED, REFUSED]);
    // Only new connections see the change.
    expect(await connected()).toEqual(SERVED);
  });
});
