import { renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { HeapExhausted } from "../../src/base/heap.js";
import { withinHeap } from "../../src/policy/memory/within-heap.js";
import { type Files, tempDirectory } from "../support/files.js";
import { runCli, startSidecar } from "../support/sidecar.js";

const heapOf = (mebibytes: number | string) => ({
  NODE_OPTIONS: `--max-old-space-size=${mebibytes} --max-semi-space-size=4`,
});
const env = heapOf(64);
const lines = (count: number, line: (at: number) => string) =>
  Array.from({ length: count }, (_, at) => line(at)).join("\n");
const rules = (count: number, more = "") => ({
  "rules.spoc": lines(count, (at) => `(allow r${at} (http GET (* route /s${at}/{id}) ${more}))`),
});
const members = (count: number) => Array.from({ length: count }, (_, at) => `user${at}`);
const TOO_LARGE = /too large for the heap: it needs about \d+ MiB.* the limit is 64 MiB/;

/** A sidecar, and a function that swaps its policy and gives the log's verdict. */
async function startWith(files: Files) {
  const link = join(tempDirectory(), "policy");
  symlinkSync(tempDirectory(files), link);
  const sidecar = await startSidecar({ policy: link, env });
  const verdicts = () => sidecar.logs.filter(({ msg }) => String(msg).startsWith("policy reload"));
  async function swap(next: Files) {
    const before = verdicts().length;
    symlinkSync(tempDirectory(next), `${link}.new`);
    renameSync(`${link}.new`, link);
    await expect.poll(() => verdicts().length).toBeGreaterThan(before);
    return verdicts()[before];
  }
  return { sidecar, swap };
}

describe("a policy that is too large for the heap", () => {
  it.each([
    ["many rules", () => rules(150_000)],
    ["one giant rule", () => rules(1, `(subject (id (* set ${members(800_000).join(" ")})))`)],
    ["one giant group", () => ({ "d.json": JSON.stringify({ groups: { subject: { all: members(300_000) } } }) })],
    ["much YAML", () => ({ "d.yaml": `groups:\n subject:\n  all:\n${lines(400_000, (at) => `  - u${at}`)}` })],
  ])("leaves the last good epoch serving, and the next one loads: %s", async (_, files) => {
    const { sidecar, swap } = await startWith(rules(5000));
    expect(await swap(files())).toMatchObject({ errors: [expect.stringMatching(TOO_LARGE)] });
    expect(await sidecar.metric("spocp_last_reload_successful")).toBe(0);
    expect(await sidecar.metric("spocp_rules")).toBe(5000);
    // The heap is now full of garbage.
    for (const count of [10_000, 10_001]) expect(await swap(rules(count))).toMatchObject({ rules: count });
  });

  it("is an error in check, whose advice works", async () => {
    const directory = tempDirectory(rules(150_000));
    const { status, stderr } = await runCli(["check", directory], { env });
    expect([status, stderr]).toEqual([2, expect.stringMatching(TOO_LARGE)]);
    const [, advised = ""] = /--max-old-space-size=(\d+)/.exec(stderr) ?? [];
    expect((await runCli(["check", directory], { env: heapOf(advised) })).status).toBe(0);
  });

  it("gets no figure if the estimate says that it fits", async () => {
    const refuse = ({ message, suggestion }) => new Error(`${message}; ${suggestion}`);
    await expect(withinHeap([], { refuse }, () => Promise.reject(new HeapExhausted()))).rejects.toThrow(
      /^\D+ needs more memory than the limit of \d+ MiB allows; raise \D+$/,
    );
  });

  it("is not what a flood of errors makes", async () => {
    const { swap } = await startWith(rules(1));
    const { errors } = await swap(rules(60_000, "(hots a)"));
    expect(errors).toContainEqual(expect.stringContaining("has no field hots"));
  });

  it("is not what 24 epochs over the same rules make, with files of their own", async () => {
    const scheduled = (count: number) => {
      const files: Files = rules(count);
      const epochs = Array.from({ length: 24 }, (_, at) => {
        files[`epoch-${at}/own.spoc`] = `(allow own (http GET /own${at}))`;
        if (at % 6 === 0) files[`epoch-${at}/own.yaml`] = `groups: {subject: {duty: [user${at}]}}`;
        return { activeTime: `${2000 + at}-01-01T00:00:00Z`, files: [`epoch-${at}`] };
      });
      return { ...files, "schedule.json": JSON.stringify({ epochs }) };
    };
    const { swap } = await startWith(scheduled(10_000));
    expect(await swap(scheduled(10_001))).toMatchObject({ rules: 10_002 });
  });
});
