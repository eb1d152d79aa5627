import { describe, expect, it } from "vitest";
import { type PolicyError, placeName } from "../../src/policy/diagnostic.js";
import { checkPolicy, watchPolicy } from "../../src/sources/load.js";
import { memorySource, type Snapshot } from "../../src/sources/source.js";

const inMemory = (files: Record<string, string | Uint8Array>) =>
  memorySource(new Map(Object.entries(files).map(([path, content]) => [path, Buffer.from(content)])));

const version = (name: string, more = {}) => inMemory({ "a.spoc": `(allow ${name} (http GET /a))`, ...more }).read();

/** What is reported while a source answers its polls in these ways, one after the other. */
async function reportsOf(...polls: (() => Promise<Snapshot | undefined>)[]) {
  const stop = new AbortController();
  const reports: string[] = [];
  const source = {
    nameOf: (path: string) => `remote:${path}`,
    read: () => version("first"),
    pollMs: 0,
    poll: async () => (polls.shift() ?? (() => void stop.abort()))(),
  };
  await watchPolicy(source, {
    signal: stop.signal,
    onLoad: ({ schedule }) => void reports.push(schedule.epochs[0].rules[0].name),
    onError: (error) => void reports.push((error as PolicyError).message),
  });
  return reports;
}

describe("any source", () => {
  it("has its versions compiled and tested, and its files named its own way", async () => {
    const tests = [{ name: "t", request: "GET /b", expect: "allow" }];
    const reports = await reportsOf(
      () => version("a"),
      async () => undefined,
      () => version("b", { "b.spoc": "(allow" }),
      () => version("c", { "t.json": JSON.stringify({ tests }) }),
      () => version("d"),
    );
    expect(reports).toEqual([
      "a",
      expect.stringMatching(/^remote:b\.spoc:1/),
      expect.stringMatching(/^remote:t\.json:1.* the test "t" fails/),
      "d",
    ]);
  });

  it("may refuse a version or fail, and is polled again", async () => {
    const reports = await reportsOf(
      async () => ({ files: [], diagnostics: [{ severity: "error", file: "", message: "not signed" }] }),
      () => Promise.reject(new Error("no answer")),
      () => version("a"),
    );
    expect(reports).toEqual(["remote:: not signed", "no answer", "a"]);
  });

  it("may take back a version, good or broken", async () => {
    const confirm = async () => false;
    const reports = await reportsOf(
      async () => ({ ...(await version("a")), confirm }),
      async () => ({ ...(await version("b", { "b.spoc": "(allow" })), confirm }),
      () => version("c"),
    );
    expect(reports).toEqual(["c"]);
  });
});

describe("files in memory", () => {
  it("are held to a directory's rules for names and sizes", async () => {
    const files = { ".git/a.spoc": "(allow", "b.spco": "(http)", "c.json": new Uint8Array(16 * 1024 * 1024 + 1) };
    const { schedule, diagnostics } = await checkPolicy(inMemory(files));
    expect(schedule).toBeUndefined();
    expect(diagnostics.map((found) => `${placeName(found)}: ${found.message}`)).toEqual([
      "b.spco: this file holds rules, but its extension is not one that is loaded",
      "c.json: the file is larger than the limit of 16 MiB",
    ]);
  });
});
