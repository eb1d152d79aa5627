// The sidecar, started as a user starts it: metrics on, denials logged, no flags for Node.
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "yaml";
import { cliPath } from "../../../scripts/lib/project.mjs";
import { figure } from "../../measure.mjs";
import { EXT_AUTHZ, verifyAnswers } from "./client.mjs";
import { launch, newFolder, waitFor } from "./rig.mjs";
import { AUDIENCE, ISSUER, JWKS, question, teamOf, USERS } from "./workload.mjs";

/**
 * @typedef {object} SidecarParts
 * @property {number} startSeconds from the start of the process until it is ready
 * @property {(reason: string) => Promise<number>} decisionsOtherThan how many its metrics count with another reason
 * @property {() => () => Promise<void>} prepareReload writes a policy with one more rule; the result puts it in force
 */
/** @typedef {import("./client.mjs").Server & SidecarParts} Sidecar */

/** @type {(n: number) => string} */
const rule = (n) =>
  `(allow r${n} (http GET (* route /api/service${n}/items/{id}) (subject (claim (groups ${teamOf(n)})))))\n`;

/** @type {(count: number) => string} */
const ruleFile = (count) => Array.from({ length: count }, (_, n) => rule(n)).join("");

/**
 * @param {{rules: number, providers?: object, moreRules?: string}} options
 * @returns {Promise<Sidecar>}
 */
export async function startSidecar({ rules, providers, moreRules }) {
  const policy = newFolder();
  const issuers = [{ issuer: ISSUER, audiences: [AUDIENCE], prefix: "", jwks: JWKS }];
  writeFileSync(join(policy, "identity.yaml"), stringify({ issuers, providers }));
  writeFileSync(join(policy, "rules.spoc"), ruleFile(rules));
  if (moreRules) writeFileSync(join(policy, "more.spoc"), moreRules);

  const start = performance.now();
  const flags = ["--policy", policy, "--grpc", "127.0.0.1:0", "--admin", "127.0.0.1:0"];
  const program = launch([process.execPath, cliPath, "serve", ...flags], { core: "server" });
  const { grpc, admin } = await waitFor(program, async () => JSON.parse(/.*"serving".*/.exec(program.output())[0]));
  const startSeconds = (performance.now() - start) / 1000;
  if (!(await fetch(`http://${admin}/readyz`)).ok) throw new Error("the sidecar says that it serves, but is not ready");

  const server = { ...program, name: `sidecar, ${figure(rules)} rules`, address: grpc, protocol: EXT_AUTHZ };
  let ruleCount = rules;
  return {
    ...server,
    startSeconds,
    async decisionsOtherThan(reason) {
      const metrics = await (await fetch(`http://${admin}/metrics`)).text();
      const series = [...metrics.matchAll(/^spocp_decisions_total\{.*reason="(\w+)".*\} (\S+)$/gm)];
      return series.reduce((sum, [, name, count]) => sum + (name === reason ? 0 : Number(count)), 0);
    },
    prepareReload() {
      const added = ruleCount++;
      const staged = join(newFolder(), "rules.spoc");
      writeFileSync(staged, ruleFile(ruleCount));
      return async () => {
        renameSync(staged, join(policy, "rules.spoc"));
        const announcement = new RegExp(`"rules":${added + 1}\\b`);
        await waitFor(program, async () => announcement.test(program.output()));
        await verifyAnswers(server, [question({ rule: added, user: added % USERS })]);
      };
    },
  };
}
