// Envoy with the configuration of deploy/envoy/, on the client's core. It plays the service itself, with a fixed 200.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { root } from "../../../scripts/lib/project.mjs";
import { launch, newFolder, waitFor } from "../../harness/program.mjs";
import { freePort, onCore, requireTool } from "./rig.mjs";

const executable = requireTool("envoy");

const ASK_OPA = {
  name: "envoy.filters.http.lua",
  typed_config: {
    "@type": "type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua",
    default_source_code: { inline_string: readFileSync(new URL("ask-opa.lua", import.meta.url), "utf8") },
  },
};

/**
 * @param {{filter: "none"} | {filter: "extAuthz" | "opa", authorizer: string}} options `authorizer` is its address
 * @returns {Promise<string>} Envoy's origin
 */
export async function startProxy({ filter, authorizer }) {
  const config = parse(readFileSync(join(root, "deploy/envoy/envoy.yaml"), "utf8"));
  const { listeners, clusters } = config.static_resources;
  const port = await freePort();
  listeners[0].address.socket_address.port_value = port;

  const manager = listeners[0].filter_chains[0].filters[0].typed_config;
  const [extAuthz, router] = manager.http_filters;
  manager.http_filters = [...{ none: [], extAuthz: [extAuthz], opa: [ASK_OPA] }[filter], router];
  const [route] = manager.route_config.virtual_hosts[0].routes;
  route.route = undefined;
  route.direct_response = { status: 200, body: { inline_string: "ok" } };

  const endpoint = clusters[0].load_assignment.endpoints[0].lb_endpoints[0].endpoint.address.socket_address;
  if (authorizer) endpoint.port_value = Number(authorizer.split(":")[1]);
  config.static_resources.clusters = authorizer ? [clusters[0]] : [];

  const file = join(newFolder(), "envoy.json");
  writeFileSync(file, JSON.stringify(config));
  const flags = ["--config-path", file, "--disable-hot-restart", "--concurrency", "1", "--log-level", "error"];
  const program = launch(onCore("client", [executable, ...flags]));
  const origin = `http://127.0.0.1:${port}`;
  await waitFor(program, () => fetch(origin));
  return origin;
}
