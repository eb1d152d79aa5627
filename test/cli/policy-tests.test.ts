import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv } from "ajv";
import { XMLParser } from "fast-xml-parser";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { Authorizer } from "../../src/index.js";
import { checkPolicy } from "../../src/sources/load.js";
import { memorySource } from "../../src/sources/source.js";
import { tempDirectory, writeFiles } from "../support/files.js";
import { connect, httpCheck } from "../support/grpc-client.js";
import { runCli, startSidecar } from "../support/sidecar.js";

async function faults(rules: string, data: object, more: Record<string, string> = {}) {
  const files = Object.entries({ "a.spoc": rules, "t.json": JSON.stringify(data), ...more });
  const source = memorySource(new Map(files.map(([name, text]) => [name, Buffer.from(text)])));
  const { diagnostics: found } = await checkPolicy(source);
  return found.filter(({ severity }) => severity === "error").map(({ message }) => message);
}

describe("a policy's test", () => {
  it.each([
    ["(http (header (x a,b)))", { headers: { X: ["a", "b"] } }],
    ["(http (body (n 1)))", { request: "POST /", body: { n: 1 } }],
    [
      "(http (subject (issuer i) (scope s) (claim (a (b c)))))",
      { as: { id: "u", issuer: "i" }, scopes: ["s"], claims: { a: { b: "c" } } },
    ],
    ["(http (via)) (obo (actor (type service)))", { as: "u", via: ["spiffe://a/b"] }],
    ["(http (client (ip 10.0.0.1)) (source (principal p)))", { sourceIp: "10.0.0.1", principal: "p" }],
    ["(http (process p) (tag (k v)))", { process: "p", tags: { k: "v" } }],
    ["(http (weekday sun))", { at: "2030-01-06T00:00:00Z" }],
    ["(doc (context (k v)))", { request: { action: "read", resource: { type: "doc", id: 1 }, context: { k: "v" } } }],
  ])("can give what %s needs", async (rules, facts) => {
    const tests = [
      { name: "with", request: "GET /", expect: "allow", ...facts },
      { name: "without", request: "GET /", expect: "allow" },
    ];
    expect(await faults(rules, { tests })).toEqual([expect.stringContaining('the test "without" fails')]);
  });

  it.each(["UTC", "Pacific/Auckland", "America/Los_Angeles"])("runs at noon on a weekday in %s", async (timeZone) => {
    const tests = [{ name: "t", request: "GET /", expect: "allow" }];
    expect(await faults("(http (weekday wed) (time 12:00:00))", { settings: { timeZone }, tests })).toEqual([]);
  });

  it.each([
    [{ expect: "allow", rule: "other" }, /expected allow by other, but it is allowed by all \(a.spoc:1\)/],
    [{ request: "GET //", expect: "deny", reason: "denied_by_rule" }, /double slash.*\(invalid_request\)/],
    [{ request: "get /", expect: "deny" }, /upper-case method/],
    [{ expect: "allow", via: ["bot"] }, /need a subject/],
    [{ expected: "allow", expect: "allow" }, /unknown key expected/],
    [{ expect: "allow", headers: { authorization: "Bearer a.b.c" } }, /JWT cannot be verified in a test/],
  ])("is refused or fails: %j", async (test, message) => {
    const issuers = [{ issuer: "http://127.0.0.1:9", audiences: ["a"] }];
    expect(await faults("(allow all (http))", { issuers, tests: [{ name: "t", request: "GET /", ...test }] })).toEqual([
      expect.stringMatching(message),
    ]);
  });

  it("runs against each epoch that has it, or the one of its time", async () => {
    const epochs = [
      { activeTime: "2020-01-01T00:00:00Z", files: ["epoch-a.spoc"] },
      { activeTime: "2090-01-01T00:00:00Z" },
    ];
    const tests = [{ name: "always" }, { name: "then", at: "2021-01-01T00:00:00Z" }].map((test) => ({
      request: "GET /",
      expect: "allow",
      ...test,
    }));
    expect(await faults("", { epochs, tests }, { "epoch-a.spoc": "(http)" })).toEqual([
      expect.stringContaining("always [epoch of 2090"),
    ]);
  });
});

describe("a failing test", () => {
  const TESTS = { "tests.yaml": 'tests: [{name: "<a> & \\e[2J stays open", request: GET /a, expect: allow}]' };
  const BROKEN = { ...TESTS, "a.spoc": "(http GET /b)" };

  it("keeps serve, check and the library from loading", async () => {
    const policy = tempDirectory(BROKEN);
    for (const command of [["check"], ["serve", "--grpc", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--policy"]]) {
      expect(await runCli([...command, policy])).toMatchObject({
        status: 2,
        stderr: expect.stringMatching(/tests.yaml:1:9: error: .*stays open/),
      });
    }
    await expect(new Authorizer().update(parse(TESTS["tests.yaml"]))).rejects.toThrow(/stays open/);
  });

  it("keeps the last good epoch serving, and is named in the log", async () => {
    const policy = tempDirectory({ ...TESTS, "a.spoc": "(http GET /a)" });
    const sidecar = await startSidecar({ policy });
    writeFiles(policy, BROKEN);
    expect((await sidecar.waitForLog({ level: "error" })).errors).toEqual([expect.stringContaining("stays open")]);
    const client = connect(sidecar.grpc);
    expect((await client.check(httpCheck({ path: "/a" }))).code).toBe(0);
    client.close();
  });

  it("exits 1, and is written as JUnit that an XML parser reads", async () => {
    const report = join(tempDirectory(), "report.xml");
    const { status, stdout } = await runCli(["test", tempDirectory(BROKEN), "--junit", report]);
    expect([status, stdout.includes("\x1b")]).toEqual([1, false]);
    expect(
      new XMLParser({ ignoreAttributes: false, htmlEntities: true }).parse(readFileSync(report), true).testsuites
        .testsuite,
    ).toMatchObject({
      "@_failures": "1",
      testcase: {
        "@_name": "<a> & \ufffd[2J stays open",
        failure: { "@_message": expect.stringContaining("expected allow") },
      },
    });
  });
});

describe("init", () => {
  it("writes a policy that passes its tests and its schema, and never overwrites", async () => {
    const cwd = tempDirectory();
    await runCli(["init"], { cwd });
    expect(JSON.parse((await runCli(["test", "policy", "--json"], { cwd })).stdout)).toMatchObject({
      failed: 0,
      unreached: [],
    });
    expect(await runCli(["check", "--strict", "policy"], { cwd })).toMatchObject({ status: 0, stderr: "" });

    const read = (name: string) => parse(readFileSync(join(cwd, "policy", name), "utf8"));
    const isValid = new Ajv({ strict: false }).compile(read(".schema.json"));
    const typed = { entities: { record: [{ id: 101 }] }, issuers: [{ issuer: "a", audiences: ["b"], x5c: true }] };
    const wrong = [{ grups: {} }, { settings: { peer: "actr" } }];
    expect([read("data.yaml"), read("tests.yaml"), typed, ...wrong].map((data) => isValid(data))).toEqual([
      true,
      true,
      true,
      false,
      false,
    ]);

    const own = tempDirectory({ "tests.yaml": "mine" });
    expect(await runCli(["init", own])).toMatchObject({ status: 2, stderr: expect.stringContaining("already exists") });
    expect([readdirSync(own), readFileSync(join(own, "tests.yaml"), "utf8")]).toEqual([["tests.yaml"], "mine"]);
  });
});
