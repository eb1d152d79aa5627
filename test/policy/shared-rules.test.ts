import { describe, expect, it } from "vitest";
import { Authenticator } from "../../src/decision/authenticator.js";
import { examine } from "../../src/decision/examine.js";
import { compileSchedule } from "../../src/policy/compile-schedule.js";
import { summarizeDiagnostic } from "../../src/policy/diagnostic.js";
import { compileEpoch, type Epoch } from "../../src/policy/epoch.js";
import { readRequest } from "../../src/request/library.js";
import { memorySource } from "../../src/sources/source.js";

/** A schedule with one entry for each list of files. */
async function compile(contents: Record<string, string>, ...lists: string[][]) {
  const epochs = lists.map((files, at) => ({ activeTime: `202${at}-01-01T00:00:00Z`, files }));
  const all = Object.entries({ ...contents, "schedule.json": JSON.stringify({ epochs }) });
  const { files } = await memorySource(new Map(all.map(([path, text]) => [path, Buffer.from(text)]))).read();
  const { schedule, diagnostics } = await compileSchedule(files, new Date());
  return { files, epochs: schedule?.epochs ?? [], diagnostics };
}

async function describeEpoch(epoch: Epoch) {
  const deciding = [];
  for (const path of ["/a", "/b"]) {
    const { request } = readRequest({ http: { method: "GET", url: path } });
    deciding.push((await examine(request, { epoch, authenticator: new Authenticator(), now: 0 })).decision.rule);
  }
  return { deciding, rules: epoch.rules.map(({ name, file, line, column }) => [name, file, line, column]) };
}

describe("epochs that have files in common", () => {
  it("share their rules, and their index and data where those are the same", async () => {
    const { epochs } = await compile(
      { "a.spoc": "(http GET /a)", "epoch-b.spoc": "(http GET /b)", "epoch-c.yaml": "groups: {subject: {x: [bo]}}" },
      [],
      [],
      ["epoch-b.spoc"],
      ["epoch-c.yaml"],
    );
    const [first] = epochs;
    expect(epochs.map(({ rules }) => rules[0] === first.rules[0])).toEqual([true, true, true, true]);
    expect(epochs.map(({ index }) => index === first.index)).toEqual([true, true, false, true]);
    expect(epochs.map(({ data }) => data === first.data)).toEqual([true, true, true, false]);
  });

  it("are each what they would be alone, whatever their files repeat", async () => {
    const texts = [
      "(http GET /a)",
      "(http GET /a) (http GET /b)",
      "(allow x (http GET /a))",
      "(allow x (http GET))",
      "(deny y (http GET /b))\n(allow x (http GET /a))",
      "\n(allow z.spoc:1 (http GET /a))",
    ];
    for (const [before, own, after] of texts.flatMap((a) => texts.flatMap((b) => texts.map((c) => [a, b, c])))) {
      const contents = { "a.spoc": before, "epoch-m.spoc": own, "z.spoc": after };
      const { files, epochs, diagnostics } = await compile(contents, ["epoch-m.spoc"], []);
      const lists = [files, files.filter(({ path }) => path !== "epoch-m.spoc")];
      const alone = await Promise.all(lists.map((list) => compileEpoch(list, { freezeTime: new Date() })));
      const expected = new Set(alone.flatMap((one) => one.diagnostics.map(summarizeDiagnostic)));
      expect(new Set(diagnostics.map(summarizeDiagnostic))).toEqual(expected);
      expect(epochs).toHaveLength(alone.every(({ epoch }) => epoch) ? 2 : 0);
      for (const [at, epoch] of epochs.entries())
        expect(await describeEpoch(epoch)).toEqual(await describeEpoch(alone[at].epoch as Epoch));
    }
  });

  it("are each checked against their own data", async () => {
    const contents = { "a.spoc": "(http GET /a (subject (group x)))", "epoch-x.yaml": "groups: {subject: {x: [bo]}}" };
    expect((await compile(contents, ["epoch-x.yaml"], ["epoch-x.yaml"])).diagnostics).toEqual([]);
    expect((await compile(contents, ["epoch-x.yaml"], [])).diagnostics).toMatchObject([
      { severity: "error", file: "a.spoc" },
    ]);
  });

  it("have an unused ignore only if none of them needs it", async () => {
    const contents = {
      "a.spoc": "(allow a (http GET /a (subject (team red))) (ignore unknown-property))",
      "epoch-x.yaml": "entities: {user: [{id: bo, team: red}]}",
    };
    const codesWith = async (...lists: string[][]) =>
      (await compile(contents, ...lists)).diagnostics.map(({ code }) => code);
    expect(await codesWith(["epoch-x.yaml"], [])).toEqual([]);
    expect(await codesWith(["epoch-x.yaml"], ["epoch-x.yaml"])).toEqual(["unused-ignore"]);
  });
});
