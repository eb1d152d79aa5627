import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, it } from "vitest";
import { tempDirectory } from "../support/files.js";
import { connect, httpCheck, tcpCheck } from "../support/grpc-client.js";
import { providerNamed } from "../support/policy.js";
import { runCli, startSidecar } from "../support/sidecar.js";

const OLD = {
  "rules.spoc": "(allow shop (http GET (* prefix /shop)))\n(allow keyed (http GET /key (header (x-key k))))",
};
const NEW = { "rules.spoc": "(allow db (tcp))\n(allow keyed (http GET /key (header (x-key k))))" };
let lines: string[];

beforeAll(async () => {
  const sidecar = await startSidecar({ policy: OLD, args: ["--decision-log", "all"] });
  const client = connect(sidecar.grpc);
  try {
    for (const path of ["/shop/1", "/shop/1", "/shop/\u202e2", "/other"]) await client.check(httpCheck({ path }));
    await client.check(httpCheck({ path: "/key", headers: { "x-key": "k" } }));
    await client.check(tcpCheck());
  } finally {
    client.close();
    lines = (await sidecar.stop()).stdout.split("\n").filter((line) => line.includes('"msg":"decision"'));
  }
});

const diff = (log: string, input?: string, ...flags: string[]) =>
  runCli(["diff", tempDirectory(OLD), tempDirectory(NEW), "--replay", log, ...flags], { input });

describe("diff --replay", () => {
  it("groups the flips of a served log, and shows its text safely", async () => {
    const { status, stdout } = await diff("-", lines.join("\n"));
    expect(status).toBe(1);
    expect(stdout).toContain("newly allowed\n  1  was denied by default, now allowed by db\n       tcp 192.0.2.2:5432");
    expect(stdout).toContain("  3  was allowed by shop, now denied by default\n       GET shop.example/shop/1\n");
    expect(stdout).toContain("the log lacks header x-key (see keyed)");
    expect(stdout).toContain("6 decisions replayed: 4 flips, 1 unknown, 1 unchanged");
    expect(stdout).not.toMatch(/\u202e|hint/);
  });

  it("reads a gzipped log with kubectl's prefixes, other lines and a cut-off end", async () => {
    const prefixed = lines.map((line) => `[pod/shop-1/spocp] 2030-01-01T00:00:00.1Z ${line}`);
    const log = gzipSync(["starting", ...prefixed, lines[0].slice(0, -20)].join("\r\n"));
    const { stdout } = await diff(join(tempDirectory({ log }), "log"), undefined, "--json");
    expect(JSON.parse(stdout).replay).toMatchObject({ decisions: 6, flips: 4, skipped: { other: 1, damaged: 1 } });
  });

  it("names a signer that the new policy has dropped", async () => {
    const policy = tempDirectory({ ...OLD, "data.yaml": providerNamed("corp").yaml });
    const line = JSON.parse(lines[0]);
    line.epoch = "another";
    line.replay.chain = [{ type: "user", id: "ann", issuer: "corp" }];
    const input = JSON.stringify(line);
    const next = tempDirectory({ ...OLD, "data.yaml": providerNamed("other").yaml });
    const { stdout } = await runCli(["diff", policy, next, "--replay", "-"], { input });
    expect(stdout).toContain("the log lacks the token, whose signer differs (see corp)");
    expect((await runCli(["eval", "--policy", next, "--log-line", input])).stdout).toMatch(/^signer +corp$/m);
  });

  it("says when the log has only denials, has no decision, or is missing", async () => {
    expect((await diff("-", lines[3])).stdout).toContain("--decision-log all");
    expect(await diff("-", "hello")).toMatchObject({ status: 2, stderr: expect.stringContaining("no decision") });
    expect(await diff("none.log")).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("cannot read none.log"),
    });
  });
});

describe("eval --log-line", () => {
  const evaluate = (policy, line: string, input?: string) =>
    runCli(["eval", "--policy", tempDirectory(policy), "--log-line", line], { input });

  it("explains a line by the policy that wrote it, or by another", async () => {
    expect(await evaluate(OLD, lines[0])).toMatchObject({
      status: 0,
      stdout: expect.stringContaining("shop (rules.spoc:1)"),
      stderr: expect.not.stringContaining("another policy"),
    });
    expect(await evaluate(NEW, "-", lines[0])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("another policy"),
    });
  });

  it("does not guess, and wants exactly one decision", async () => {
    expect(await evaluate(NEW, lines[4])).toMatchObject({
      status: 2,
      stdout: expect.stringMatching(/lacks +header x-key/),
    });
    expect((await evaluate(NEW, "-", lines.join("\n"))).stderr).toContain("several decisions");
  });
});
