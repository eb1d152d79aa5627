import { randomUUID } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { getPriority } from "node:os";
import { delimiter, dirname, join } from "node:path";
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

  test("valid tokens cannot fill a small heap", async () => {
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

/** Runs `serve` through a command that ends in the CLI's path, until it is ready. */
async function startThrough([command, ...args]: string[], { files = {}, env = {} } = {}) {
  const policy = tempDirectory({ "rules.spoc": manyRules(1), ...files });
  const flags = ["--policy", policy, "--grpc", "127.0.0.1:0", "--admin", "127.0.0.1:0"];
  const started = startCommand(command, [...args, "serve", ...flags], { cwd: root, env });
  await expect.poll(() => started.output.stdout + started.output.stderr).toContain('"serving"');
  return started;
}

/** By what factor V8 lets the old generation grow after a full collection, as its own trace tells. */
async function heapGrowth(command: string[], nodeOptions = "") {
  const folder = tempDirectory({
    "probe.cjs": `process.on("SIGUSR2", () => {
      require("v8").setFlagsFromString("--trace-gc-verbose");
      gc();
      process.exit();
    });`,
  });
  const env = { NODE_OPTIONS: `--expose-gc --require "${join(folder, "probe.cjs")}" ${nodeOptions}` };
  const { child, exited } = await startThrough(command, { env });
  child.kill("SIGUSR2");
  const { stdout } = await exited;
  // Node 20 prints it with the limit, and Node 24 on a line of its own.
  const [, factor] = /HeapController\] Limit: .*\((.+)\)/.exec(stdout) ?? /HeapController\] factor (\S+)/.exec(stdout);
  return Number(factor);
}

function testHeapGrowth(node: () => string) {
  test("is by half", async () => {
    expect(await heapGrowth([node(), cliPath])).toBe(1.5);
  });

  test("is by half through the bin, and beside a flag for the young generation", async () => {
    const path = `PATH=${dirname(node())}${delimiter}${process.env.PATH}`;
    expect(await heapGrowth(["env", path, cliPath], "--max-semi-space-size=4")).toBe(1.5);
  });

  test.each(["--heap-growing-percent=20", "--heap_growing_percent=20"])("follows %s", async (flag) => {
    expect(await heapGrowth([node(), flag, cliPath])).toBe(1.2);
  });

  // For a heap this small, V8 itself chooses 1.3 at most.
  test.each(["--max-old-space-size=100", "--max_old_space_size=100"])("is left to V8 by %s", async (flag) => {
    expect(await heapGrowth([node(), cliPath], flag)).toBeLessThan(1.5);
  });
}

describe("the old generation's growth", () => testHeapGrowth(() => process.execPath));
describeWith(["node24"], "the old generation's growth on Node 24", () => testHeapGrowth(() => toolPath("node24")));

test.runIf(process.platform === "linux" && getPriority() === 0)(
  "only the thread that checks ML-DSA has a lower priority",
  async () => {
    const files = { "keys.yaml": providerNamed("pq", "mldsa87").yaml };
    const { child } = await startThrough([process.execPath, cliPath], { files });
    const niceness = () => readdirSync(`/proc/${child.pid}/task`).map((id) => getPriority(Number(id)));
    await expect.poll(() => niceness().filter((nice) => nice > 0)).toEqual([10]);
  },
);

test("serve refuses to start with a grpc-js that hides a call's stream", async () => {
  // An interceptor ahead of ours hands on a call that has the public methods alone.
  const folder = tempDirectory({
    "hide.cjs": `const GRPC = ${JSON.stringify(join(root, "node_modules/@grpc/grpc-js"))};
      const grpc = require(GRPC);
      const wrap = (_, call) => new grpc.ServerInterceptingCall(call);
      require(GRPC + "/build/src/server.js").Server = class extends grpc.Server {
        constructor(options) {
          super({ ...options, interceptors: [wrap, ...options.interceptors] });
        }
      };`,
  });
  const env = { NODE_OPTIONS: `--require "${join(folder, "hide.cjs")}"` };
  await expect(startSidecar({ policy: { "rules.spoc": manyRules(1) }, env })).rejects.toThrow(
    /status 2:\nerror: open checks cannot be limited with this version of @grpc\/grpc-js/,
  );
});

test("package.json names one exact version of grpc-js", () => {
  const { dependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  expect(dependencies["@grpc/grpc-js"]).toMatch(/^\d+\.\d+\.\d+$/);
});
