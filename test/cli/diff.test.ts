import { generateKeyPairSync } from "node:crypto";
import { describe, expect, it } from "vitest";
import { diffPolicies } from "../../src/review/diff/policies.js";
import { DirectorySource } from "../../src/sources/directory/source.js";
import { loadPolicy } from "../../src/sources/load.js";
import { type Files, tempDirectory } from "../support/files.js";
import { providerNamed } from "../support/policy.js";
import { runCli } from "../support/sidecar.js";

const load = async (files: Files) => (await loadPolicy(new DirectorySource(tempDirectory(files)))).schedule;
const changesOf = async (before: Files, after: Files) => diffPolicies(await load(before), await load(after));
const captured = (route: string) => `(allow a (http GET (* route ${route})) (set-header x-id (* ref route id)))`;

describe("rules", () => {
  it.each([
    ["(http (* set GET PUT) /a (port 1) (scheme http))", "\n(http (* set PUT GET) /a\n(scheme http) (port 1))", []],
    ["(tcp (source (ip (* cidr 10.0.0.0/31))))", "(tcp (source (ip (* range ipv4 ge 10.0.0.0 lt 10.0.0.2))))", []],
    ["(allow a (http GET))", "(allow b (http GET))", ["renamed same name"]],
    ["(http GET)", "(allow b (http GET))", ["renamed same name"]],
    ["(http GET /a)", "(tcp)\n(http GET)", ["added more ", "widened more pattern"]],
    ["(http GET)", "(http GET /a)", ["narrowed less pattern"]],
    ["(deny a (http GET))", "(deny a (http))", ["widened less pattern"]],
    ["(deny a (http GET))", "(deny a (http PUT))", ["changed unknown pattern"]],
    ["(deny a (http))", "(tcp)", ["added more ", "removed more "]],
    ["(deny a (http))", "(allow a (http))", ["changed more effect"]],
    ["(deny a (http))", "(deny a (http) (dry-run))", ["changed more dry-run"]],
    ["(deny a (http GET) (dry-run))", "(deny a (http) (dry-run))", ["widened same pattern"]],
    ["(deny a (http))", "(deny a (http) (status 404))", ["changed same options"]],
    [captured("/{id}/*"), captured("/*/{id}"), ["changed same options"]],
  ])("from %j to %j", async (before, after, expected) => {
    const changes = await changesOf({ "a.spoc": before }, { "b.spoc": after });
    expect(changes.map(({ change, access, parts }) => `${change} ${access} ${parts}`)).toEqual(expected);
  });
});

describe("data", () => {
  const dataChanges = (before: string, after: string) => changesOf({ "a.yaml": before }, { "b.yaml": after });

  it("ignores order, stated defaults and tests", async () => {
    const after = `groups: {subject: {g: [b, {type: user, id: a}]}}
settings: {peer: ignore, algorithms: [mldsa87, ed25519]}
tests: [{name: t, request: GET /, expect: allow}]`;
    expect(await dataChanges("groups: {subject: {g: [a, b]}}", after)).toEqual([]);
  });

  it("names members, properties and settings", async () => {
    const data = (word: string, more = "") =>
      `groups: {subject: {g: [a, ${word}]}}\nentities: {user: [{id: a, constructor: {x: ${word}}}]}\n${more}`;
    const settings = "settings: {trustedProxies: [10.0.0.0/8], paths: {semicolon: keep}}";
    expect(await dataChanges(data("b"), data("c", settings))).toMatchObject([
      { kind: "group", name: "subject g", fields: [{ removed: ["b"], added: ["c"] }] },
      { kind: "entity", name: "user a", fields: [{ field: "constructor", removed: ["{x: b}"], added: ["{x: c}"] }] },
      { kind: "settings", fields: [{ added: ["10.0.0.0/8"] }, { field: "paths.semicolon", added: ["keep"] }] },
    ]);
  });

  it("shows keys and secrets as fingerprints alone", async () => {
    const [before, after] = ["a", "b"].map((digit) => {
      const { yaml, entry } = providerNamed("corp");
      const jwk = generateKeyPairSync("ed25519").publicKey.export({ format: "jwk" });
      const issuers = [{ issuer: "https://id.example", audiences: ["shop"], prefix: "", jwks: { keys: [jwk] } }];
      const text = `${yaml}issuers: ${JSON.stringify(issuers)}\nclients: {gw: {secretSha256: ${digit.repeat(64)}}}`;
      return { text, keys: [entry.publicKey, jwk.x, digit.repeat(64)] };
    });
    const changes = await dataChanges(before.text, after.text);
    const fields = [{ added: [expect.stringMatching(/sha256:[0-9a-f]{16}$/)] }];
    expect(changes).toMatchObject(["provider", "issuer", "client"].map((kind) => ({ kind, fields })));
    for (const key of [...before.keys, ...after.keys]) expect(JSON.stringify(changes)).not.toContain(key.slice(0, 12));
    expect(await dataChanges(before.text, before.text)).toEqual([]);
  });

  it("compares each epoch with the one that it stands in for", async () => {
    const epochs =
      "epochs: [{activeTime: 2020-01-01T00:00:00Z}, {activeTime: 2021-01-01T00:00:00Z, files: [epoch-b.spoc]}]";
    const after = { "a.spoc": "(http GET)", "epoch-b.spoc": "(allow b (tcp))", "b.yaml": epochs };
    const changes = await changesOf({ "a.spoc": "(http)" }, after);
    expect(changes.map(({ kind, change, periods }) => [kind, change, periods])).toEqual([
      ["epoch", "added", undefined],
      ["epoch", "added", undefined],
      ["rule", "narrowed", undefined],
      ["rule", "added", ["2021-01-01T00:00:00.000Z"]],
    ]);
    expect(await changesOf(after, after)).toEqual([]);
  });
});

describe("the command", () => {
  const diff = (before: string, after: Files, ...flags: string[]) =>
    runCli(["diff", tempDirectory({ "a.spoc": before }), tempDirectory(after), ...flags]);

  it("exits 0 without a difference, though a test fails, and 2 if a policy does not load", async () => {
    const failing = { "b.spoc": "(http)", "t.yaml": "tests: [{name: t, request: GET /, expect: deny}]" };
    expect(await diff("(http)", failing)).toMatchObject({ status: 0, stdout: "no change in meaning\n" });
    expect(await diff("(http)", { "a.spoc": "(htp)" })).toMatchObject({ status: 2, stdout: "" });
  });

  it("sees two denies change places when their files are renamed", async () => {
    const [a, b] = ["(deny a (http) (status 404))", "(deny b (http GET))"];
    const folders = [
      { "1.spoc": a, "2.spoc": b },
      { "3.spoc": a, "2.spoc": b },
    ].map((files) => tempDirectory(files));
    const { status, stdout } = await runCli(["diff", ...folders]);
    expect(status).toBe(1);
    expect(stdout).toMatch(/^moved +deny b \(2.spoc:1\): same access\n +now before a \(3.spoc:1\)/);
  });

  it("mentions removed tests, which are no change in meaning", async () => {
    const tests = (...names: string[]) =>
      JSON.stringify({ tests: names.map((name) => ({ name, request: "GET /", expect: "allow" })) });
    const before = tempDirectory({ "a.spoc": "(http)", "t.yaml": tests("kept", "lost") });
    const after = tempDirectory({ "a.spoc": "(http)", "u.yaml": tests("new", "kept") });
    const stdout = 'note      the test "lost" (t.yaml:1) was removed\nno change in meaning\n';
    expect(await runCli(["diff", before, after])).toMatchObject({ status: 0, stdout });
    const json = JSON.parse((await runCli(["diff", before, after, "--json"])).stdout);
    expect(json).toEqual({ changes: [], removedTests: [{ name: "lost", file: "t.yaml", line: 1 }] });
  });

  it("exits 1 on a difference, and lets no text steer the terminal", async () => {
    const after = { "a.spoc": "(deny a (http))", "b.yaml": 'groups: {subject: {"\\e[2J": ["\\e[2J"]}}' };
    const { status, stdout } = await diff("(deny a (http GET))", after);
    expect(status).toBe(1);
    expect(stdout).toContain("widened   deny a (a.spoc:1): allows less");
    expect(stdout).not.toContain("\x1b");
    const { changes } = JSON.parse((await diff("(deny a (http GET))", after, "--json")).stdout);
    expect(changes).toMatchObject([{ change: "widened", before: { text: "(deny a (http GET))" } }, { kind: "group" }]);
  });
});
