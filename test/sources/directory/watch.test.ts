import { appendFileSync, mkdirSync, renameSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import type { Epoch } from "../../../src/policy/epoch.js";
import { DirectorySource } from "../../../src/sources/directory/source.js";
import { loadPolicy, watchPolicy } from "../../../src/sources/load.js";
import { type Files, removeDirectory, tempDirectory, writeFiles } from "../../support/files.js";
import { configMap, gitSync, namesOf, rule } from "./layouts.js";
import { watcherClock } from "./watcher-clock.js";

vi.mock("node:timers/promises", async (original) => {
  const real = await original<typeof import("node:timers/promises")>();
  return { ...real, setTimeout: vi.fn(real.setTimeout) };
});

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

async function startWatcher(publish = writeFiles, files: Files = START) {
  const directory = join(tempDirectory(), "policy");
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
  };
}

/** A watcher for which time passes only when the test says so. */
async function watching(publish = writeFiles, files: Files = START) {
  const { pass } = watcherClock();
  const watcher = await startWatcher(publish, files);
  /** Lets changes settle, and expects exactly these versions, by their rules' names, to have been reported. */
  async function sees(...expected: string[]) {
    await pass(SETTLE_MS);
    expect(watcher.events).toEqual(expected);
  }
  return { ...watcher, pass, sees };
}
type Watched = Awaited<ReturnType<typeof watching>>;

describe("hot reload", () => {
  it.for<[string, (watched: Watched) => unknown, string]>([
    ["an edit in place", ({ write }) => write({ "a.spoc": rule("c") }), "c b"],
    ["a new file", ({ write }) => write({ "c.spoc": rule("c") }), "a c b"],
    ["a new folder", ({ write }) => write({ "x/y/c.spoc": rule("c") }), "a b c"],
    ["a deleted file", ({ at }) => rmSync(at("a.spoc")), "b"],
    ["a deleted folder", ({ at }) => removeDirectory(at("sub")), "a"],
    ["a renamed file", ({ at }) => renameSync(at("a.spoc"), at("z.spoc")), "b a"],
    [
      "an editor's rename-over",
      async ({ at, write, pass }) => {
        write({ "a.spoc.tmp": rule("c") });
        renameSync(at("a.spoc"), at("a.spoc~"));
        await pass(PAUSE_MS);
        renameSync(at("a.spoc.tmp"), at("a.spoc"));
      },
      "c b",
    ],
    [
      "a file written in two valid pieces",
      async ({ at, write, pass }) => {
        write({ "a.spoc": rule("c") });
        await pass(PAUSE_MS);
        appendFileSync(at("a.spoc"), rule("d"));
      },
      "c d b",
    ],
    [
      "rules and their group, saved one after the other",
      async ({ write, pass }) => {
        write({ "a.spoc": "(allow c (http GET /c (subject (group staff))))" });
        await pass(PAUSE_MS);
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
  ])("takes %s once, and nothing in between", async ([, change, expected]) => {
    const watched = await watching();
    await change(watched);
    await watched.sees(expected);
    await watched.pass(SETTLE_MS);
    expect(watched.events).toEqual([expected]);
  });

  it.for<[string, (watched: Watched) => unknown, Files]>([
    ["a broken rule", ({ write }) => write({ "a.spoc": "(allow" }), START],
    ["broken data", ({ write }) => write({ "g.yaml": "groups: [" }), { "g.yaml": "" }],
    ["rules under a wrong name", ({ write }) => write({ "d.spco": rule("d") }), { "d.spco": "moved" }],
    ["a directory that is gone", ({ directory }) => removeDirectory(directory), START],
  ])("reports %s once, and recovers", async ([, damage, repair]) => {
    const watched = await watching();
    damage(watched);
    await watched.sees("error");
    await watched.pass(SETTLE_MS);
    watched.write(repair);
    await watched.sees("error", "a b");
  });

  it("recovers from a read error that passes with no change to the file", async () => {
    const { at, write, pass, sees } = await watching();
    unreadable.add(at("c.spoc"));
    write({ "c.spoc": rule("c") });
    await sees("error");
    await pass(SETTLE_MS);
    unreadable.delete(at("c.spoc"));
    await sees("error", "a c b");
  });

  it("is not held up by a log in the directory", async () => {
    const { at, write, pass, events } = await watching(writeFiles, { ...START, "out.log": "" });
    write({ "a.spoc": rule("c") });
    for (let passed = 0; passed < SETTLE_MS; passed += 50) {
      appendFileSync(at("out.log"), "line\n");
      await pass(50);
    }
    expect(events).toEqual(["c b"]);
  });

  it("reports nothing for ignored files, nor once it is stopped", async () => {
    const { events, write, pass, stop } = await watching();
    write({ ".a.spoc.swp": "x", "a.spoc~": rule("c") });
    await pass(SETTLE_MS);
    write({ "a.spoc": rule("c") });
    await pass(PAUSE_MS);
    stop.abort();
    await pass(SETTLE_MS);
    expect(events).toEqual([]);
  });

  it("does not let a swap hurry a half-written file that lies beside it", async () => {
    const { directory, at, pass, sees } = await watching(configMap);
    mkdirSync(at("x"));
    writeFileSync(at("x/d.spoc"), rule("d"));
    configMap(directory, { "c.spoc": rule("c") });
    await pass(PAUSE_MS);
    appendFileSync(at("x/d.spoc"), rule("e"));
    await sees("c d e");
  });

  describe.for([
    ["a ConfigMap", configMap],
    ["git-sync", gitSync],
  ] as const)("under %s", ([, publish]) => {
    it("takes each swap, and outlives a broken one", async () => {
      const { directory, sees } = await watching(publish);
      publish(directory, { "a.spoc": rule("c"), "new/d.spoc": rule("d") });
      await sees("c d");
      publish(directory, { "a.spoc": "(allow" });
      await sees("c d", "error");
      publish(directory, START);
      await sees("c d", "error", "a b");
    });

    it("never mixes two versions, however fast they are swapped", async () => {
      const version = (n: number) => ({
        "a.spoc": rule(`a${n}`),
        "g.yaml": `groups: {process: {v${n}: [x]}}`,
        [`z${n}.spoc`]: rule(`z${n}`),
      });
      const { directory, epochs, events } = await startWatcher(publish, version(0));
      const [loads, last] = [[] as Promise<Epoch>[], 40];
      for (let n = 1; n <= last; n++) {
        if (n % 2 === 0)
          loads.push(loadPolicy(new DirectorySource(directory)).then(({ schedule }) => schedule.epochs[0]));
        await setTimeout(n % 20);
        publish(directory, version(n));
      }
      await expect.poll(() => events.at(-1)).toBe(`a${last} z${last}`);
      expect(events).not.toContain("error");
      for (const epoch of [...epochs, ...(await Promise.all(loads))]) {
        expect(`${namesOf(epoch)} ${epoch.data.groups.process.of("x")}`).toMatch(/^a(\d+) z\1 v\1$/);
      }
    });
  });
});
