import { readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, it, vi } from "vitest";
import { Schedule } from "../../../src/policy/schedule.js";
import { StoredHistory } from "../../../src/sources/history/stored.js";
import { tempDirectory } from "../../support/files.js";
import { DAY, epochNamed, openStore, time, untimed } from "./store.js";

const NONE = "not_recorded";
const UNREADABLE = "history_unreadable";

async function storeOfThree() {
  const store = await openStore();
  for (const [at, name] of ["a", "b", "c"].entries()) await store.recordAt(10 * (at + 1), name);
  return store;
}

describe("a record", () => {
  it("counts from its activation to the next, to the millisecond", async () => {
    const { idsAt, activated, errors } = await storeOfThree();
    expect(await idsAt(9.999, 10, 19.999, 20, 30, DAY)).toEqual([NONE, "a", "a", "b", "c", "c"]);
    expect({ activated, errors }).toEqual({ activated: ["a", "b", "c"], errors: [] });
  });

  it("is in place when its schedule is activated", async () => {
    const { recorder, records } = await openStore();
    let seen: string[] = [];
    await recorder.record(await untimed("a"), () => {
      seen = records();
    });
    expect(seen).toEqual([expect.stringMatching(/20260101T000000.000Z_open-+\.json$/)]);
  });

  it("holds a whole schedule, with its takeovers, gaps and expiry", async () => {
    const { recorder, idsAt } = await openStore();
    const epochs = await Promise.all([epochNamed("a", 5, 100), epochNamed("b", 10, 20), epochNamed("c", 30, 40)]);
    await recorder.record(new Schedule(epochs, { isTimed: true }), () => {});
    expect(await idsAt(4, 5, 10, 19.999, 20, 30, 40)).toEqual([NONE, "a", "b", "b", NONE, "c", NONE]);
  });

  it.each([true, false])("chooses as the live schedule does, with isTimed %s", async (isTimed) => {
    const { recorder, idsAt } = await openStore();
    const schedule = new Schedule(await Promise.all([epochNamed("a", 2, 4), epochNamed("b", 6)]), { isTimed });
    await recorder.record(schedule, () => {});
    const times = [0, 1, 2, 3, 4, 5, 6, 7];
    expect(await idsAt(...times)).toEqual(times.map((at) => schedule.activeAt(time(at).getTime())?.id ?? NONE));
  });

  it("follows the previous one when the clock stands still or steps back, across a restart too", async () => {
    const first = await openStore();
    await first.recordAt(10, "a");
    await first.recordAt(10, "b");
    await first.recorder.close();
    const second = await openStore({ directory: first.directory });
    await second.recordAt(5, "c");
    expect(await second.idsAt(5, 10, 10.001, 10.002, 11)).toEqual([NONE, "a", "b", "c", "c"]);
  });

  it("keeps the order of calls that overlap", async () => {
    const { recorder, idsAt } = await openStore();
    const schedules = await Promise.all(["a", "b", "c"].map(untimed));
    const order: number[] = [];
    await Promise.all(schedules.map((schedule, at) => recorder.record(schedule, () => order.push(at))));
    expect(order).toEqual([0, 1, 2]);
    expect(await idsAt(0, 0.001, 0.002)).toEqual(["a", "b", "c"]);
  });

  it("that a crash left open is ended by the next, and closed at start-up", async () => {
    const { directory, records, idsAt } = await storeOfThree();
    const closed = records();
    renameSync(closed[1], closed[1].replace("20260101T000030.000Z", "open".padEnd(20, "-")));
    expect(await idsAt(29, 30)).toEqual(["b", "c"]);
    await (await openStore({ directory })).recorder.close();
    expect(records()).toEqual(closed);
  });

  it("shares files with the others, and is private", async () => {
    const { directory, records, blobs } = await storeOfThree();
    expect(blobs()).toHaveLength(4);
    for (const path of [join(directory, "history-v1"), ...records(), ...blobs()])
      expect(statSync(path).mode & 0o077).toBe(0);
  });
});

describe("the reader", () => {
  it("refuses the future, an invalid date and a directory without history", async () => {
    const { history, directory } = await storeOfThree();
    await expect(history.epochAt(time(31))).rejects.toThrow("in the future");
    await expect(history.epochAt(new Date("never"))).rejects.toMatchObject({ code: NONE });
    const absent = new StoredHistory(join(directory, "absent"), { ttlMs: 1 });
    await expect(absent.epochAt(time(15))).rejects.toThrow("holds no history");
  });

  it("shares one load until its time to live is over", async () => {
    const { history, directory } = await storeOfThree();
    const [one, other] = await Promise.all([history.epochAt(time(11)), history.epochAt(time(12))]);
    expect(other).toBe(one);
    vi.useRealTimers();
    const brief = new StoredHistory(directory, { ttlMs: 5 });
    const first = await brief.epochAt(time(11));
    await expect.poll(async () => (await brief.epochAt(time(11))) === first).toBe(false);
  });

  // The fixture is never regenerated: it stands for the stores that users already have.
  it("opens a store of format 1", async () => {
    const history = new StoredHistory(fileURLToPath(new URL("format-1", import.meta.url)), { ttlMs: 1000 });
    const a = await history.epochAt(time(10));
    expect(a).toMatchObject({ id: "a", freezeTime: time(10), expiryTime: undefined, rules: [{ name: "a" }] });
    expect(a.files.map(({ path }) => path)).toEqual(["data.yaml", "rules.spoc"]);
    expect(await history.epochAt(time(20))).toMatchObject({ id: "b", activeTime: time(15), expiryTime: time(30) });
    await expect(history.epochAt(time(30))).rejects.toMatchObject({ code: NONE });
    expect(await history.epochAt(time(DAY))).toMatchObject({ id: "c", rules: [{ name: "c" }] });
  });
});

describe("damage", () => {
  const edit = (path: string, change: (text: string) => string) =>
    writeFileSync(path, change(readFileSync(path, "utf8")));

  it.each([
    ["cut off", UNREADABLE, (path: string) => edit(path, (text) => text.slice(0, 99))],
    ["changed", UNREADABLE, (path: string) => edit(path, (text) => text.replace('"id":"b"', '"id":"x"'))],
    ["deleted", NONE, (path: string) => rmSync(path)],
  ])("a record that is %s is refused, and no neighbour answers", async (_, code, damage) => {
    const { records, idsAt } = await storeOfThree();
    damage(records()[1]);
    expect(await idsAt(15, 25, 35)).toEqual(["a", code, "c"]);
  });

  it("a changed blob is refused until the same file is recorded again", async () => {
    const { blobs, idsAt, recordAt } = await storeOfThree();
    for (const path of blobs()) edit(path, (text) => text.replace("GET /b", "GET /x"));
    expect(await idsAt(15, 25, 35)).toEqual(["a", UNREADABLE, "c"]);
    await recordAt(40, "b");
    expect(await idsAt(25, 45)).toEqual(["b", "b"]);
  });

  it("another format is neither read nor written", async () => {
    const directory = tempDirectory({ "history-v2/x": "" });
    await expect(openStore({ directory })).rejects.toThrow("history-v2 is in a format that this release does not know");
    const history = new StoredHistory(directory, { ttlMs: 1 });
    await expect(history.epochAt(time(0))).rejects.toMatchObject({ code: UNREADABLE });
  });

  it("a file is no state directory", async () => {
    const directory = join(tempDirectory({ file: "" }), "file");
    await expect(openStore({ directory })).rejects.toThrow(`${directory}: it is not a directory`);
  });
});

describe("retention", () => {
  it("counts from a record's end, and takes its blobs with it", async () => {
    const { recordAt, idsAt, blobs } = await openStore({ retentionDays: 2 });
    await recordAt(0, "a");
    await recordAt(DAY, "b");
    await recordAt(3 * DAY, "c");
    expect(await idsAt(1)).toEqual(["a"]);
    await recordAt(4 * DAY, "d");
    expect(await idsAt(1, DAY, 3 * DAY, 4 * DAY)).toEqual([NONE, "b", "c", "d"]);
    expect(blobs()).toHaveLength(4);
  });

  it("runs daily, and spares the current record however old", async () => {
    const { recorder, idsAt, records, blobs } = await storeOfThree();
    vi.advanceTimersByTime(92 * DAY * 1000);
    await recorder.close();
    expect(await idsAt(15, 25, 35)).toEqual([NONE, NONE, "c"]);
    expect([records().length, blobs().length]).toEqual([1, 2]);
  });

  it("clears what a crash left, and nothing else", async () => {
    const left = ["records/x.tmp", "blobs/.x.tmp", `blobs/${"0".repeat(64)}`, "blobs/notes.txt"];
    const directory = tempDirectory(Object.fromEntries(left.map((path) => [`history-v1/${path}`, ""])));
    const { records, blobs } = await openStore({ directory });
    expect([...records(), ...blobs()]).toEqual([join(directory, "history-v1/blobs/notes.txt")]);
  });
});
