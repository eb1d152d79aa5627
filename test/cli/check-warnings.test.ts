import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { findIdleRules } from "../../src/review/warnings/idle-rules.js";
import { analysePolicy } from "../../src/review/warnings/warnings.js";
import { DirectorySource } from "../../src/sources/directory/source.js";
import { loadPolicy } from "../../src/sources/load.js";
import { type Files, tempDirectory } from "../support/files.js";
import { epochOf } from "../support/policy.js";
import { runCli } from "../support/sidecar.js";

async function warningsOf(files: Files) {
  const { warnings } = await analysePolicy((await loadPolicy(new DirectorySource(tempDirectory(files)))).schedule);
  return warnings.map(({ line, message }) => `${line} ${/redundant|shadowed|\S+ is unused/.exec(message)}`);
}

describe("warnings", () => {
  it.each([
    [["(allow a (http GET))", "(allow b (http GET))"], ["2 redundant"]],
    [
      ["(http GET /a)", "(http GET)", "(http)"],
      ["1 redundant", "2 redundant"],
    ],
    [["(deny a (http))", "(deny b (http GET) (status 404))"], ["2 redundant"]],
    [["(deny b (http GET) (status 404))", "(deny a (http))"], []],
    [["(deny a (http GET /a))", "(deny b (http (*) /a) (status 404))", "(deny c (http GET))"], []],
    [["(http)", "(allow b (http GET) (set-header x-role admin))"], []],
    [["(allow a (http) (dry-run))", "(deny b (http) (dry-run))", "(http GET)"], []],
    [["(http GET /a/b)", "(deny a (http (*) (* route /a/**)))"], ["1 shadowed"]],
  ])("for %j are %j", async (rules, expected) => {
    expect(await warningsOf({ "a.spoc": rules.join("\n") })).toEqual(expected);
  });

  it.each([
    ["(http (subject (group (* prefix team-))))", ["ops", "pci"]],
    ["(obo (actor (* not (group ops))) (http (process (group pci))))", ["team-a"]],
    ["(record (owner (* ref subject group)))", ["pci"]],
    ["(allow a (http) (set-header x-groups (* ref process group)))", ["team-a", "ops"]],
    ["(http (subject (claim (group ops))))", ["team-a", "ops", "pci"]],
    ["(* set (process (group pci)) (user (group ops)))", ["team-a"]],
  ])("%s leaves the groups %j unused", async (rule, names) => {
    const groups = "groups: {subject: {team-a: [a], ops: [b]}, process: {pci: [c]}}";
    expect(await warningsOf({ "a.spoc": rule, "b.yaml": groups })).toEqual(names.map((name) => `1 ${name} is unused`));
  });

  it("spare what one epoch of a schedule needs", async () => {
    const files = {
      "a.spoc": "(http GET /a)\n(http GET /a (scheme https))",
      "epoch-open.spoc": "(http (subject (group ops)))\n(http GET)",
      "b.yaml": `groups: {subject: {ops: [a]}}
epochs: [{activeTime: 2020-01-01T00:00:00Z}, {activeTime: 2021-01-01T00:00:00Z, files: [epoch-open.spoc]}]`,
    };
    expect(await warningsOf(files)).toEqual(["2 redundant"]);
  });

  it("find a broad rule among a crowd of lookalikes, and own up to not comparing them all", async () => {
    const crowd = Array.from({ length: 1500 }, (_, n) => `(http GET /a (port (* range numeric ge ${n} le ${n + 9})))`);
    const { rules } = await epochOf(crowd.toSpliced(700, 0, "(http GET)").join("\n"));
    expect(findIdleRules(rules).redundant.size).toBe(crowd.length);
    expect(findIdleRules(rules.toSpliced(700, 1))).toMatchObject({ isExhaustive: false, redundant: new Map() });
  });
});

describe("check --strict", () => {
  it("exits 1 on a warning, which names its place", async () => {
    const policy = tempDirectory({ "a.spoc": "(http)\n(http GET)" });
    expect(await runCli(["check", policy])).toMatchObject({ status: 0, stderr: expect.stringContaining("a.spoc:2:") });
    const { status, stdout } = await runCli(["check", policy, "--strict", "--json"]);
    expect(status).toBe(1);
    expect(JSON.parse(stdout)).toMatchObject({ ok: false, warnings: [{ file: join(policy, "a.spoc"), line: 2 }] });
  });

  it.each([
    [0, { "a.spoc": "(http)" }],
    [2, { "a.spoc": "(http get)" }],
    [2, { "a.spoc": "(http)", "b.yaml": "tests: [{name: t, request: GET /, expect: deny}]" }],
  ])("exits %i for %j", async (status, files) => {
    expect(await runCli(["check", tempDirectory(files), "--strict"])).toMatchObject({ status });
  });
});
