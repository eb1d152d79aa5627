import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { Client, credentials } from "@grpc/grpc-js";
import { service as healthService } from "grpc-health-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { cliPath } from "../../scripts/lib/project.mjs";
import { resolveServeOptions } from "../../src/cli/serve/options.js";
import { listen } from "../support/envoy.js";
import { tempDirectory, writeFiles } from "../support/files.js";
import { connect, httpCheck, tcpCheck } from "../support/grpc-client.js";
import { runCli, type Sidecar, startCommand, startSidecar } from "../support/sidecar.js";
import { eventually } from "../support/waiting.js";

const policy = { "rules.spoc": "(allow open (http GET /open))\n(allow db (tcp (process db)))\n" };
const FREE_PORTS = ["--grpc", "127.0.0.1:0", "--admin", "127.0.0.1:0"];

function clientOf({ grpc }: { grpc: string }) {
  const client = connect(grpc);
  onTestFinished(client.close);
  return client;
}

const get = ({ admin }: { admin: string }, path: string) => fetch(`http://${admin}${path}`);
const epochOf = async (sidecar: Sidecar) => (await get(sidecar, "/epoch")).json();
const serveToEnd = (...args: string[]) => runCli(["serve", "--policy", tempDirectory(policy), ...FREE_PORTS, ...args]);

describe("options", () => {
  test("default to loopback, enforcing, and logging denials", () => {
    expect(resolveServeOptions({ policy: "p" }, { SPOCP_GRPC: "" })).toEqual({
      policy: "p",
      grpc: { host: "127.0.0.1", port: 9191 },
      admin: { host: "127.0.0.1", port: 9464 },
      dryRun: false,
      decisionLog: "deny",
      drain: 5,
      authzenAuth: "required",
      stateRetention: 90,
    });
  });

  test("each have a variable, and a flag wins over it", () => {
    const env = {
      SPOCP_POLICY: "p",
      SPOCP_GRPC: "unix:a.sock",
      SPOCP_ADMIN: "[::1]:1",
      SPOCP_PROCESS: "shop",
      SPOCP_DRY_RUN: "TRUE",
      SPOCP_DECISION_LOG: "all",
      SPOCP_DRAIN: "0.5",
    };
    expect(resolveServeOptions({}, env)).toEqual({
      policy: "p",
      grpc: { path: "a.sock" },
      admin: { host: "::1", port: 1 },
      process: "shop",
      dryRun: true,
      decisionLog: "all",
      drain: 0.5,
      authzenAuth: "required",
      stateRetention: 90,
    });
    expect(resolveServeOptions({ drain: "0" }, env).drain).toBe(0);
  });

  test.each(["false", "False", "0", ""])("SPOCP_DRY_RUN=%j enforces", (SPOCP_DRY_RUN) => {
    expect(resolveServeOptions({ policy: "p" }, { SPOCP_DRY_RUN }).dryRun).toBe(false);
  });

  test.each([
    [{ policy: undefined }, {}, "--policy: name the policy directory"],
    [{ policy: "" }, {}, '--policy "": name the policy directory'],
    [{}, { SPOCP_DRY_RUN: "maybe" }, 'SPOCP_DRY_RUN "maybe": expected true, false, 1 or 0'],
    [{ grpc: "9191" }, {}, '--grpc "9191": expected HOST:PORT'],
    [{ decisionLog: "some" }, {}, '--decision-log "some": expected one of deny, all, off'],
    [{ drain: "5s" }, {}, '--drain "5s": expected a number of seconds'],
    [{ drain: "9999999" }, {}, "from 0 to 3600"],
  ])("%j %j is refused", (flags, env, message) => {
    expect(() => resolveServeOptions({ policy: "p", ...flags }, env)).toThrow(message);
  });
});

describe("start-up exits 2 and names the cause", () => {
  test("for a bad flag", async () => {
    expect(await serveToEnd("--drain", "soon")).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("--drain"),
    });
  });

  test("for a broken policy", async () => {
    const result = await serveToEnd("--policy", tempDirectory({ "bad.spoc": "(http GET" }));
    expect(result).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining("bad.spoc:1:") });
  });

  test.each(["--grpc", "--admin"])("for a busy %s port", async (flag) => {
    const busy = await listen(createServer());
    const { status, stderr } = await serveToEnd(flag, busy);
    expect(status).toBe(2);
    expect(stderr.trim().split("\n")).toEqual([expect.stringContaining(`cannot listen on ${busy}: listen EADDRINUSE`)]);
  });
});

test("it decides HTTP and TCP checks, and logs a denial under the id in its body", async () => {
  const sidecar = await startSidecar({ policy, args: ["--process", "db"], env: { SPOCP_DRY_RUN: "false" } });
  const { check } = clientOf(sidecar);
  expect(await check(httpCheck({ path: "/open" }))).toMatchObject({ code: 0, metadata: { rule: "open" } });
  expect(await check(tcpCheck())).toMatchObject({ code: 0, metadata: { rule: "db" } });
  expect((await check(tcpCheck({ context_extensions: { process: "web" } }))).code).toBe(7);

  const headers = { "x-request-id": "req-1", authorization: "Bearer SECRET", cookie: "a=SECRET" };
  const { body } = await check(httpCheck({ path: "/shut?key=SECRET", headers, body: "SECRET" }));
  await check(httpCheck({ path: "/a//b?key=SECRET%", headers }));
  const { status, stdout, stderr } = await sidecar.stop();
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  expect(sidecar.logs.find(({ id }) => id === body?.id)).toMatchObject({ path: "/shut", requestId: "req-1" });
  expect(stdout).not.toContain("SECRET");
});

test("--dry-run warns at start, and lets a counted denial through", async () => {
  const sidecar = await startSidecar({ policy, args: ["--dry-run"] });
  expect(sidecar.logs[0]).toMatchObject({ level: "warn", msg: expect.stringContaining("DRY RUN") });
  const answer = await clientOf(sidecar).check(httpCheck({ path: "/shut" }));
  expect(answer).toMatchObject({ code: 0, removed: expect.arrayContaining(["x-spocp-subject", "x-spocp-actors"]) });
  expect(await sidecar.metric("spocp_decisions_total", { decision: "deny" })).toBe(1);
});

test("the admin listener serves probes and the epoch, and nothing else", async () => {
  const sidecar = await startSidecar({ policy });
  const statuses = ["/healthz", "/readyz?verbose", "/", "/constructor"].map(
    async (p) => (await get(sidecar, p)).status,
  );
  expect(await Promise.all(statuses)).toEqual([200, 200, 404, 404]);
  expect((await fetch(`http://${sidecar.admin}/epoch`, { method: "POST" })).status).toBe(405);
  const time = expect.stringMatching(/^\d{4}-.*Z$/);
  const { epoch: id } = await sidecar.waitForLog({ msg: "serving" });
  expect(await epochOf(sidecar)).toEqual({ id, freezeTime: time, activeTime: time, expiryTime: null, rules: 2 });
});

test("a broken edit is reported, undoing it keeps the epoch, and a good one replaces it", async () => {
  const sidecar = await startSidecar({ policy });
  const first = await epochOf(sidecar);

  writeFiles(sidecar.policyDirectory, { "rules.spoc": "(http GET" });
  expect(await sidecar.waitForLog({ level: "error" })).toMatchObject({
    errors: [expect.stringContaining("rules.spoc:1:")],
  });
  expect(await sidecar.metric("spocp_reloads_total", { result: "error" })).toBe(1);
  expect(await sidecar.metrics()).toContain("\nspocp_last_reload_successful 0\n");

  writeFiles(sidecar.policyDirectory, policy);
  await expect.poll(() => sidecar.metric("spocp_last_reload_successful")).toBe(1);
  expect(await sidecar.metric("spocp_reloads_total", { result: "ok" })).toBe(1);
  expect(await epochOf(sidecar)).toEqual(first);

  writeFiles(sidecar.policyDirectory, { "more.spoc": "(http GET /more)" });
  await expect.poll(() => sidecar.metric("spocp_rules")).toBe(3);
  expect((await clientOf(sidecar).check(httpCheck({ path: "/more" }))).code).toBe(0);
});

describe("a Unix socket", () => {
  test("is replaced when stale, left alone when live, and removed at exit", async () => {
    const path = join(tempDirectory(), "a.sock");
    const args = ["--grpc", `unix:${path}`];
    await (await startSidecar({ policy, args })).stop("SIGKILL");
    expect(existsSync(path)).toBe(true);

    const sidecar = await startSidecar({ policy, args });
    expect(await serveToEnd(...args)).toMatchObject({ status: 2, stderr: expect.stringContaining("another process") });
    expect((await clientOf(sidecar).check(httpCheck({ path: "/open" }))).code).toBe(0);
    await sidecar.stop();
    expect(existsSync(path)).toBe(false);
  });

  test("never replaces a file", async () => {
    const path = join(tempDirectory({ "notes.txt": "keep" }), "notes.txt");
    const result = await serveToEnd("--grpc", `unix:${path}`);
    expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining("not a socket") });
    expect(readFileSync(path, "utf8")).toBe("keep");
  });
});

describe("shutdown", () => {
  test("SIGTERM turns it unready but still answering, and SIGINT cuts the drain short", async () => {
    const sidecar = await startSidecar({ policy, args: ["--drain", "600"] });
    void sidecar.stop("SIGTERM");
    await sidecar.waitForLog({ msg: "draining" });
    void sidecar.stop("SIGTERM");
    expect([(await get(sidecar, "/readyz")).status, (await get(sidecar, "/healthz")).status]).toEqual([503, 200]);
    expect((await clientOf(sidecar).check(httpCheck({ path: "/open" }))).code).toBe(0);
    expect((await sidecar.stop("SIGINT")).status).toBe(0);
  });

  test("SIGINT alone does not drain", async () => {
    const sidecar = await startSidecar({ policy, args: ["--drain", "600"] });
    expect((await sidecar.stop("SIGINT")).status).toBe(0);
  });

  test("a health watcher is told, and its stream is ended cleanly", async () => {
    const sidecar = await startSidecar({ policy, args: ["--drain", "0.1"] });
    const client = new Client(sidecar.grpc, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
    onTestFinished(() => client.close());
    const { path, requestSerialize, responseDeserialize } = healthService.Watch;
    const watch = client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, { service: "" });
    const seen: unknown[] = [];
    watch.on("data", (message) => seen.push(message));
    await once(watch, "data");
    const [{ status }] = await Promise.all([sidecar.stop(), once(watch, "end")]);
    expect(status).toBe(0);
    expect(seen).toEqual([{ status: "SERVING" }, { status: "NOT_SERVING" }]);
  });
});

describe("the log", () => {
  const serveArgs = () => [cliPath, "serve", "--policy", tempDirectory(policy), ...FREE_PORTS, "--drain", "0"];
  const firstLine = (read: () => string) => eventually(() => JSON.parse(read().split("\n")[0] ?? ""));

  test.each(["pause", "destroy"] as const)("does not stop decisions or exit after its reader's %s", async (action) => {
    const { child, output } = startCommand(process.execPath, serveArgs());
    const serving = await firstLine(() => output.stdout);
    child.stdout[action]();

    const { check } = clientOf(serving);
    const long = "x".repeat(1000);
    const noisy = httpCheck(
      { path: `/${long}`, headers: { "x-request-id": "\x01".repeat(1000) } },
      { context_extensions: { process: "\x01".repeat(1000) } },
    );
    const scrapeAfterDenials = async () => {
      await Promise.all(Array.from({ length: 100 }, () => check(noisy)));
      return (await get(serving, "/metrics")).text();
    };
    await expect.poll(scrapeAfterDenials).toMatch(/^spocp_log_lines_dropped_total [1-9]/m);
    expect((await check(httpCheck({ path: "/open" }))).code).toBe(0);
    child.kill("SIGTERM");
    expect(await once(child, "exit")).toEqual([0, null]);
  });

  test("is complete at exit when stdout is a file", async () => {
    const file = join(tempDirectory(), "log");
    const { child, exited } = startCommand("sh", ["-c", 'exec "$@" > "$0"', file, process.execPath, ...serveArgs()]);
    const { check } = clientOf(await firstLine(() => readFileSync(file, "utf8")));
    await Promise.all(Array.from({ length: 50 }, () => check(httpCheck())));
    child.kill("SIGTERM");
    expect((await exited).status).toBe(0);
    const messages = readFileSync(file, "utf8").trim().split("\n");
    expect(messages.map((line) => JSON.parse(line).msg)).toEqual([
      "serving",
      ...Array(50).fill("decision"),
      "draining",
      "stopping",
    ]);
  });
});
