// The peer: OPA's own server, asked over its REST API with the input that OPA-Envoy builds from a check.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { launch, newFolder, waitFor } from "../../harness/program.mjs";
import { figure } from "../../measure.mjs";
import { freePort, onCore, requireTool } from "./rig.mjs";
import { AUDIENCE, attributesOf, ISSUER, JWKS, question, teamOf } from "./workload.mjs";

const executable = requireTool("opa");

export const ABOUT_THE_PEER =
  "The peer is `opa run --server`, not OPA-Envoy: it gets the same input as JSON over HTTP/2, and answers true or false.";

const CONFIG = { caching: { inter_query_builtin_value_cache: { named: { io_jwt: { max_num_entries: 10_000 } } } } };

/** @type {import("./questions.mjs").Protocol} */
const REST = {
  path: "/v1/data/envoy/authz/allow",
  headers: { "content-type": "application/json" },
  encode: (asked) =>
    Buffer.from(
      JSON.stringify({ input: { attributes: attributesOf(asked), parsed_path: asked.path.split("/").slice(1) } }),
    ),
  decode: ({ body }) => ({ isAllowed: JSON.parse(body.toString()).result === true }),
};

const PREAMBLE = `package envoy.authz

default allow := false

claims := payload if {
	token := trim_prefix(input.attributes.request.http.headers.authorization, "Bearer ")
	[valid, _, payload] := io.jwt.decode_verify(token, {
		"cert": ${JSON.stringify(JSON.stringify(JWKS))},
		"iss": "${ISSUER}",
		"aud": "${AUDIENCE}",
	})
	valid
}
`;

/** @type {(n: number) => string} */
const rule = (n) => `
allow if {
	input.attributes.request.http.method == "GET"
	input.parsed_path = ["api", "service${n}", "items", _]
	"${teamOf(n)}" in claims.groups
}
`;

/**
 * @param {{rules: number}} options
 * @returns {Promise<import("./questions.mjs").Server>}
 */
export async function startPeer({ rules }) {
  const folder = newFolder();
  const [policy, config] = [join(folder, "policy.rego"), join(folder, "config.json")];
  writeFileSync(policy, PREAMBLE + Array.from({ length: rules }, (_, n) => rule(n)).join(""));
  writeFileSync(config, JSON.stringify(CONFIG));

  const address = `127.0.0.1:${await freePort()}`;
  // Decision logs are off unless configured, and the level turns off the line for each request.
  const flags = ["--h2c", `--addr=${address}`, `--config-file=${config}`, "--log-level=error", "--skip-version-check"];
  const program = launch(onCore("server", [executable, "run", "--server", ...flags, policy]), {
    env: { GOMAXPROCS: "1" },
  });
  await waitFor(program, async () => (await fetch(`http://${address}/health`)).ok);
  await verifyIndex(address);
  return { ...program, name: `OPA server, ${figure(rules)} rules`, address, protocol: REST };
}

/**
 * Throws unless OPA's index picks one rule.
 * @param {string} address
 * @returns {Promise<void>}
 */
async function verifyIndex(address) {
  const request = { method: "POST", body: REST.encode(question({ rule: 7, user: 7 })) };
  const { explanation } = await (await fetch(`http://${address}${REST.path}?explain=full&pretty`, request)).json();
  if (!explanation.some((line) => /Index data\.envoy\.authz\.allow \(matched 1 rule\b/.test(line))) {
    throw new Error(`OPA's rule index does not narrow the policy:\n${explanation.slice(0, 10).join("\n")}`);
  }
}
