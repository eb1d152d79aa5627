import { expect, it } from "vitest";
import { post, question } from "../authzen/served.js";
import { send } from "../support/envoy.js";
import { afterThisTest } from "../support/files.js";
import { type Sidecar, startSidecar } from "../support/sidecar.js";
import { describeWith } from "../support/tools.js";
import { assignment, httpFilter, resourceFile, startCustomEnvoy, typed } from "./custom-envoy.js";

const HOST = "spocp-authz-central.spocp-authz.svc.cluster.local";
const CLUSTER = `outbound|9191||${HOST}`;
const UNLIMITED = 2 ** 32 - 1;
const MAX_REQUESTS = 50_000;
const UNHURRIED = { interval: 100 };
const policy = { "rules.spoc": "(http GET /open)" };

/** Istio's form of a CUSTOM policy: a shadow RBAC rule marks a request, and ext_authz checks it, with no retry. */
const ISTIO_FILTERS = [
  httpFilter("rbac", "RBAC", {
    shadow_rules_stat_prefix: "istio_ext_authz_",
    shadow_rules: {
      action: "DENY",
      policies: {
        "istio-ext-authz-ns[shop]-policy[spocp-authz]-rule[0]": {
          permissions: [{ not_rule: { destination_port: 9464 } }],
          principals: [{ any: true }],
        },
      },
    },
  }),
  httpFilter("ext_authz", "ExtAuthz", {
    transport_api_version: "V3",
    grpc_service: { envoy_grpc: { cluster_name: CLUSTER, authority: HOST }, timeout: "5s" },
    status_on_error: { code: "ServiceUnavailable" },
    filter_enabled_metadata: {
      filter: "envoy.filters.http.rbac",
      path: [{ key: "istio_ext_authz_shadow_effective_policy_id" }],
      value: { string_match: { prefix: "istio-ext-authz" } },
    },
  }),
];

async function startMesh(replicas: Sidecar[], connections?: object) {
  const endpointsOf = (ready: Sidecar[]) => {
    const addresses = ready.map(({ grpc }) => grpc);
    return typed("config.endpoint.v3.ClusterLoadAssignment", assignment(CLUSTER, addresses));
  };
  const endpoints = resourceFile(endpointsOf(replicas));
  const envoy = await startCustomEnvoy({
    filters: ISTIO_FILTERS,
    connections,
    cluster: {
      name: CLUSTER,
      type: "EDS",
      eds_cluster_config: { service_name: CLUSTER, eds_config: endpoints.source },
      connect_timeout: "10s",
      lb_policy: "LEAST_REQUEST",
      circuit_breakers: { thresholds: [{ max_pending_requests: UNLIMITED, max_requests: UNLIMITED }] },
    },
  });
  return { ...envoy, setEndpoints: (ready: Sidecar[]) => endpoints.update(endpointsOf(ready)) };
}

/** Eight clients ask until the returned function is called, which counts the answers by path and status. */
function startLoad(port: number) {
  const answers: Record<string, number> = {};
  let left = MAX_REQUESTS;
  const clients = Array.from({ length: 8 }, async (_, client) => {
    const path = client === 0 ? "/closed" : "/open";
    while (left-- > 0) {
      const outcome = `${path} ${await send(port, path).then(({ status }) => status, String)}`;
      answers[outcome] = (answers[outcome] ?? 0) + 1;
    }
  });
  const stop = async () => {
    left = 0;
    await Promise.all(clients);
    return answers;
  };
  afterThisTest(stop);
  return stop;
}

const NONE_LOST = { "/open 200": expect.any(Number), "/closed 403": expect.any(Number) };
const decisionsOf = (replica: Sidecar) => replica.metric("spocp_decisions_total");
const getsTraffic = (replica: Sidecar) => expect.poll(() => decisionsOf(replica), UNHURRIED).toBeGreaterThan(50);

describeWith(["envoy"], "two replicas behind Envoy as Istio configures it", () => {
  it("share the checks, and lose none while one is restarted", async () => {
    const [staying, leaving] = await Promise.all([
      startSidecar({ policy }),
      startSidecar({ policy, args: ["--drain", "600"] }),
    ]);
    const mesh = await startMesh([staying, leaving]);
    const stopLoad = startLoad(mesh.port);
    await Promise.all([staying, leaving].map(getsTraffic));

    // The signal comes first: the control plane hears of a pod's end only later.
    void leaving.stop();
    await leaving.waitForLog({ msg: "draining" });
    const atSignal = await decisionsOf(leaving);
    await expect.poll(() => decisionsOf(leaving)).toBeGreaterThan(atSignal);
    mesh.setEndpoints([staying]);
    // The drain ends when Envoy has let go, not by the clock, which a busy machine would outrun.
    await expect.poll(() => mesh.stat(`${HOST}.upstream_cx_active`), UNHURRIED).toBe(1);
    expect((await leaving.stop("SIGINT")).status).toBe(0);

    const restarted = await startSidecar({ policy });
    mesh.setEndpoints([staying, restarted]);
    await getsTraffic(restarted);
    expect(await stopLoad()).toEqual(NONE_LOST);
  });

  it("lose no check when Envoy ages out its connections, and end none themselves", async () => {
    const start = () => startSidecar({ policy, args: ["--max-connection-age", "0.01"] });
    const mesh = await startMesh(await Promise.all([start(), start()]), { max_connection_duration: "0.1s" });
    const stopLoad = startLoad(mesh.port);
    await expect.poll(() => mesh.stat(`${HOST}.upstream_cx_destroy`), UNHURRIED).toBeGreaterThan(40);
    expect(await stopLoad()).toEqual(NONE_LOST);
    expect(await mesh.stat(`${HOST}.upstream_cx_close_notify`)).toBe(0);
  });
});

it("ends an AuthZEN connection with the first answer past its age", async () => {
  const args = ["--authzen", "127.0.0.1:0", "--authzen-auth", "none"];
  const sidecar = await startSidecar({ policy, args, env: { SPOCP_MAX_CONNECTION_AGE: "0.2" } });
  const { authzen } = await sidecar.waitForLog({ msg: "serving" });
  const ask = async () => {
    const { status, headers } = await post(`http://${authzen}/access/v1/evaluation`, question());
    return `${status} ${headers.get("connection")}`;
  };
  expect(await ask()).toBe("200 keep-alive");
  await expect.poll(ask).toBe("200 close");
});
