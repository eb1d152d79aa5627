import { appendFileSync, mkdirSync, renameSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { describe, it, type TestContext, vi } from "vitest";
import type { Epoch } from "../../../src/policy/epoch.js";
import { DirectorySource } from "../../../src/sources/directory/source.js";
import { loadPolicy, watchPolicy } from "../../../src/sources/load.js";
import { type Files, removeDirectory, tempDirectory, writeFiles } from "../../support/files.js";
import { configMap, gitSync, namesOf, rule } from "./layouts.js";

vi.setConfig({ maxConcurrency: 30 });

const unreadable = vi.hoisted(() => new Set<string>());
vi.mock("node:fs/promises", async (original) => {
  const real = await original<typeof import("node:fs/promises")>();
  const readFile = (path: string) => (unreadable.has(path) ? Promise.reject(new Error("EMFILE")) : real.readFile(path));
  return { ...real, readFile };
});

const START = { "a.spoc": rule("a"), "sub/b.spoc": rule("b") };
/** Long enough for the watcher to see a state, and well short of the rest that makes it count. */
const PAUSE_MS = 300;
/** Long enough for a change to have been taken, if it were going to be. */
const SETTLE_MS = 1600;

// Made outside any test, as concurrent tests cannot tell which of them is the current one.
const root = tempDirectory();

async function watching({ expect, onTestFinished, task }: TestContext, publish = writeFiles, files: Files = START) {
  const directory = join(root, task.id, "policy");
  publish(directory, files);
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const events: string[] = [];
  const epochs: Epoch[] = [];
  const source = new DirectorySource(directory);
  await loadPolicy(source);
  void watchPolicy(source, {
    signal: stop.signal,
    onLoad: ({ schedule }) => void (epochs.push(...schedule.epochs) && events.push(...schedule.epochs.map(namesOf))),
    onError: () => void events.push("error"),
  });
  return {
    directory,
    events,
    epochs,
    stop,
    at: (path: string) => join(directory, path),
    write: (more: Files) => writeFiles(directory, more),
    /** Waits until exactly these versions, by their rules' names, have been reported. */
    sees: (...expected: string[]) => expect.poll(() => events).toEqual(expected),
  };
}
type Watched = Awaited<ReturnType<typeof watching>>;

describe.concurrent("hot reload", () => {
  it.for<[string, (watched: Watched) => unknown, string]>([
    ["an edit in place", ({ write }) => write({ "a.spoc": rule("c") }), "c b"],
    ["a new file", ({ write }) => write({ "c.spoc": rule("c") }), "a c b"],
    ["a new folder", ({ write }) => write({ "x/y/c.spoc": rule("c") }), "a b c"],
    ["a deleted file", ({ at }) => rmSync(at("a.spoc")), "b"],
    ["a deleted folder", ({ at }) => removeDirectory(at("sub")), "a"],
    ["a renamed file", ({ at }) => renameSync(at("a.spoc"), at("z.spoc")), "b a"],
    [
      "an editor's rename-over",
      async ({ at, write }) => {
        write({ "a.spoc.tmp": rule("c") });
        renameSync(at("a.spoc"), at("a.spoc~"));
        await setTimeout(PAUSE_MS);
        renameSync(at("a.spoc.tmp"), at("a.spoc"));
      },
      "c b",
    ],
    [
      "a file written in two valid pieces",
      async ({ at, write }) => {
        write({ "a.spoc": rule("c") });
        await setTimeout(PAUSE_MS);
        appendFileSync(at("a.spoc"), rule("d"));
      },
      "c d b",
    ],
    [
      "rules and their group, saved one after the other",
      async ({ write }) => {
        write({ "a.spoc": "(allow c (http GET /c (subject (group staff))))" });
        await setTimeout(PAUSE_MS);
        write({ "g.yaml": "groups: {subject: {staff: [alice]}}" });
      },
      "c b",
    ],
    [
      "an edit that keeps the size and the modification time",
      ({ at, write }) => {
        const { atime, mtime } = statSync(at("a.spoc"));
        write({ "a.spoc": rule("c") });
        utimesSync(at("a.spoc"), atime, mtime);
      },
      "c b",
    ],
  ])("takes %s once, and nothing in between", async ([, change, expected], context) => {
    const watched = await watching(context);
    await change(watched);
    await watched.sees(expected);
    await setTimeout(SETTLE_MS);
    context.expect(watched.events).toEqual([expected]);
  });

  it.for<[string, (watched: Watched) => unknown, Files]>([
    ["a broken rule", ({ write }) => write({ "a.spoc": "(allow" }), START],
    ["broken data", ({ write }) => write({ "g.yaml": "groups: [" }), { "g.yaml": "" }],
    ["rules under a wrong name", ({ write }) => write({ "d.spco": rule("d") }), { "d.spco": "moved" }],
    ["a directory that is gone", ({ directory }) => removeDirectory(directory), START],
  ])("reports %s once, and recovers", async ([, damage, repair], context) => {
    const watched = await watching(context);
    damage(watched);
    await watched.sees("error");
    await setTimeout(SETTLE_MS);
    watched.write(repair);
    await watched.sees("error", "a b");
  });

  it("recovers from a read error that passes with no change to the file", async (context) => {
    const { at, write, sees } = await watching(context);
    unreadable.add(at("c.spoc"));
    write({ "c.spoc": rule("c") });
    await sees("error");
    await setTimeout(SETTLE_MS);
    unreadable.delete(at("c.spoc"));
    await sees("error", "a c b");
  });

  it("is not held up by a log in the directory", async (context) => {
    const { at, write, sees } = await watching(context, writeFiles, { ...START, "out.log": "" });
    const logging = setInterval(() => appendFileSync(at("out.log"), "line\n"), 50);
    context.onTestFinished(() => clearInterval(logging));
    write({ "a.spoc": rule("c") });
    await sees("c b");
  });

  it("reports nothing for ignored files, nor once it is stopped", async (context) => {
    const { events, write, stop } = await watching(context);
    write({ ".a.spoc.swp": "x", "a.spoc~": rule("c") });
    await setTimeout(SETTLE_MS);
    write({ "a.spoc": rule("c") });
    await setTimeout(PAUSE_MS);
    stop.abort();
    await setTimeout(SETTLE_MS);
    context.expect(events).toEqual([]);
  });

  it("does not let a swap hurry a half-written file that lies beside it", async (context) => {
    const { directory, at, sees } = await watching(context, configMap);
    mkdirSync(at("x"));
    writeFileSync(at("x/d.spoc"), rule("d"));
    configMap(directory, { "c.spoc": rule("c") });
    await setTimeout(PAUSE_MS);
    appendFileSync(at("x/d.spoc"), rule("e"));
    await sees("c d e");
  });

  describe.for([
    ["a ConfigMap", configMap],
    ["git-sync", gitSync],
  ] as const)("under %s", ([, publish]) => {
    it("takes each swap, and outlives a broken one", async (context) => {
      const { directory, sees } = await watching(context, publish);
      publish(directory, { "a.spoc": rule("c"), "new/d.spoc": rule("d") });
      await sees("c d");
      publish(directory, { "a.spoc": "(allow" });
      await sees("c d", "error");
      publish(directory, START);
      await sees("c d", "error", "a b");
    });

    it("never mixes two versions, however fast they are swapped", async (context) => {
      const version = (n: number) => ({
        "a.spoc": rule(`a${n}`),
        "g.yaml": `groups: {process: {v${n}: [x]}}`,
        [`z${n}.spoc`]: rule(`z${n}`),
      });
      const { directory, epochs, events } = await watching(context, publish, version(0));
      const [loads, last] = [[] as Promise<Epoch>[], 40];
      for (let n = 1; n <= last; n++) {
        if (n % 2 === 0)
          loads.push(loadPolicy(new DirectorySource(directory)).then(({ schedule }) => schedule.epochs[0]));
        await setTimeout(n % 20);
        publish(directory, version(n));
      }
      await context.expect.poll(() => events.at(-1)).toBe(`a${last} z${last}`);
      context.expect(events).not.toContain("error");
      for (const epoch of [...epochs, ...(await Promise.all(loads))]) {
        context.expect(`${namesOf(epoch)} ${epoch.data.groups.process.of("x")}`).toMatch(/^a(\d+) z\1 v\1$/);
      }
    });
  });
});
