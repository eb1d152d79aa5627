import { randomUUID } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { availableParallelism, getPriority } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { cliPath, root } from "../../scripts/lib/project.mjs";
import { tempDirectory, writeFiles } from "../support/files.js";
import { connect, httpCheck } from "../support/grpc-client.js";
import { claimsOf, jwtKey } from "../support/issuer.js";
import { providerNamed } from "../support/policy.js";
import { startCommand, startSidecar } from "../support/sidecar.js";
import { describeWith, toolPath } from "../support/tools.js";

const manyRules = (count: number) =>
  Array.from({ length: count }, (_, n) => `(allow r${n} (http GET (* route /s${n}/{id})))`).join("\n");

/** Runs `serve` with a probe that prints the value of `expression` on SIGUSR2. */
async function startProbed(policy: Record<string, string>, expression: string) {
  const line = `JSON.stringify({ msg: "probe", value: ${expression} }) + "\\n"`;
  const folder = tempDirectory({ "probe.cjs": `process.on("SIGUSR2", () => require("fs").writeSync(1, ${line}));` });
  const sidecar = await startSidecar({
    policy,
    env: { NODE_OPTIONS: `--expose-gc --require "${join(folder, "probe.cjs")}"` },
  });
  async function probe() {
    sidecar.logs.length = 0;
    process.kill(sidecar.pid, "SIGUSR2");
    return Number((await sidecar.waitForLog({ msg: "probe" })).value);
  }
  return { ...sidecar, probe };
}

describe("memory", () => {
  test("the first epoch is let go after a reload", async () => {
    const { probe, policyDirectory, waitForLog } = await startProbed(
      { "rules.spoc": manyRules(40_000) },
      "(gc(), process.memoryUsage().heapUsed)",
    );
    const before = await probe();
    writeFiles(policyDirectory, { "rules.spoc": manyRules(1) });
    await waitForLog({ msg: "policy reloaded" });
    // A rule takes over 300 bytes.
    expect(before - (await probe())).toBeGreaterThan(40_000 * 200);
  });

  test("the young generation stays small after a thread has started", async () => {
    const young = 'require("v8").getHeapSpaceStatistics().find((space) => space.space_name === "new_space").space_size';
    const { probe, policyDirectory, waitForLog } = await startProbed({ "rules.spoc": manyRules(20_000) }, young);
    // A large data file is parsed in a thread.
    const groups = { subject: { staff: Array.from({ length: 10_000 }, (_, n) => `user${n}`) } };
    writeFiles(policyDirectory, { "rules.spoc": manyRules(60_000), "groups.json": JSON.stringify({ groups }) });
    await waitForLog({ msg: "policy reloaded" });
    // V8's own limit is 32 MiB.
    expect(await probe()).toBeLessThan(20 * 2 ** 20);
  });

  test("valid tokens cannot fill a small heap", { timeout: 90_000 }, async () => {
    const key = await jwtKey("k", "EdDSA");
    const issuers = [{ issuer: "urn:issuer", audiences: ["shop"], jwks: { keys: [key.jwk] } }];
    const sidecar = await startSidecar({
      policy: { "rules.spoc": "(http GET)", "keys.json": JSON.stringify({ issuers }) },
      env: { NODE_OPTIONS: "--max-old-space-size=40 --max-semi-space-size=4" },
    });
    const client = connect(sidecar.grpc);
    onTestFinished(() => client.close());
    const ask = async (sub: string) => {
      const token = await key.sign(
        claimsOf("urn:issuer", { sub, groups: Array.from({ length: 250 }, () => randomUUID()) }),
      );
      return (await client.check(httpCheck({ headers: { authorization: `Bearer ${token}` } }))).code;
    };
    for (let batch = 0; batch < 100; batch++) {
      const codes = await Promise.all(Array.from({ length: 10 }, (_, n) => ask(`user${batch}-${n}`)));
      expect(new Set(codes)).toEqual(new Set([0]));
    }
  });
});

describeWith(["node24"], "threads", () => {
  const onLinux = test.runIf(process.platform === "linux" && getPriority() === 0);

  /** The niceness of each thread, the main one first, once a policy of many rules has been reloaded. */
  async function nicenessOfThreads(command: string[], files = {}) {
    const policy = tempDirectory({ "rules.spoc": manyRules(1), ...files });
    const flags = ["--policy", policy, "--grpc", "127.0.0.1:0", "--admin", "127.0.0.1:0"];
    const { child, output } = startCommand(command[0], [...command.slice(1), cliPath, "serve", ...flags], {
      cwd: root,
    });
    await expect.poll(() => output.stdout + output.stderr, { timeout: 20_000 }).toContain('"serving"');
    writeFiles(policy, { "rules.spoc": manyRules(20_000) });
    await expect.poll(() => output.stdout + output.stderr, { timeout: 20_000 }).toContain("policy reloaded");
    const others = readdirSync(`/proc/${child.pid}/task`).filter((id) => Number(id) !== child.pid);
    return [child.pid, ...others].map((id) => ({
      name: readFileSync(`/proc/${child.pid}/task/${id}/comm`, "utf8").trim(),
      nice: getPriority(Number(id)),
    }));
  }

  onLinux.each(["this Node", "Node 24"])(
    "on one core, V8's give way to the main one (%s)",
    { timeout: 60_000 },
    async (which) => {
      const [, core] = /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"));
      const node = which === "Node 24" ? toolPath("node24") : process.execPath;
      const threads = await nicenessOfThreads(["taskset", "--cpu-list", core, node]);
      const lowered = threads.filter(({ nice }) => nice > 0).map(({ name }) => name);
      expect(threads[0].nice).toBe(0);
      expect(lowered).toHaveLength(5);
      // Older versions do not name their threads.
      if (which === "Node 24") expect(lowered.filter((name) => name === "V8Worker")).toHaveLength(4);
    },
  );

  onLinux.skipIf(availableParallelism() < 2)("on more cores, only the one that checks ML-DSA does", async () => {
    const threads = await nicenessOfThreads([process.execPath], { "keys.yaml": providerNamed("pq", "mldsa87").yaml });
    expect(threads.map(({ nice }) => nice).filter((nice) => nice > 0)).toEqual([10]);
  });
});
