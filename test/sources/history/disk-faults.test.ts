import { beforeEach, describe, expect, it, vi } from "vitest";
import { openStore } from "./store.js";

const NONE = "not_recorded";

/** The error code, if any, that each kind of call fails with. */
const faults = vi.hoisted(() => new Map<string, string>());
const faulty = vi.hoisted(
  () =>
    <Args extends unknown[], Result>(name: string, real: (...args: Args) => Result) =>
    (...args: Args) => {
      const code = faults.get(name);
      if (code) throw Object.assign(new Error(`${code}: ${name}`), { code });
      return real(...args);
    },
);
vi.mock("node:fs/promises", async (original) => {
  const fs = await original<typeof import("node:fs/promises")>();
  const [writeFile, mkdir, access] = (["writeFile", "mkdir", "access"] as const).map((name) => faulty(name, fs[name]));
  return { ...fs, writeFile, mkdir, access };
});
vi.mock("node:fs", async (original) => {
  const fs = await original<typeof import("node:fs")>();
  return { ...fs, renameSync: faulty("rename", fs.renameSync) };
});

beforeEach(() => faults.clear());

describe("a full disk", () => {
  it("is reported, stops no activation, and leaves a hole that no neighbour fills", async () => {
    const { recordAt, idsAt, activated, errors } = await openStore();
    await recordAt(10, "a");
    faults.set("writeFile", "ENOSPC");
    await recordAt(20, "b");
    await recordAt(30, "c");
    expect(activated).toEqual(["a", "b", "c"]);
    expect(errors).toMatchObject([{ code: "ENOSPC" }, { code: "ENOSPC" }]);
    expect(await idsAt(19.999, 20, 35)).toEqual(["a", NONE, NONE]);

    faults.clear();
    vi.advanceTimersByTime(1000);
    await expect.poll(() => idsAt(19.999, 20, 29.999, 30)).toEqual(["a", NONE, NONE, "c"]);
  });

  it("ends the record of the previous process too", async () => {
    const first = await openStore();
    await first.recordAt(10, "a");
    await first.recorder.close();
    faults.set("writeFile", "ENOSPC");
    const { recordAt, idsAt } = await openStore({ directory: first.directory });
    await recordAt(20, "b");
    expect(await idsAt(15, 25)).toEqual(["a", NONE]);
  });

  it("does not prevent a first start, and closing tries once more", async () => {
    faults.set("mkdir", "ENOSPC");
    const { recordAt, idsAt, recorder, errors } = await openStore();
    expect(errors).toMatchObject([{ code: "ENOSPC" }]);
    await recordAt(10, "a");
    expect(await idsAt(15)).toEqual([NONE]);
    faults.clear();
    await recorder.close();
    expect(await idsAt(10)).toEqual(["a"]);
  });
});

it("a disk that refuses renames gets the true times once it works again", async () => {
  const { recordAt, idsAt, activated, records } = await openStore();
  await recordAt(10, "a");
  faults.set("rename", "EIO");
  await recordAt(20, "b");
  await recordAt(30, "c");
  expect(records()).toHaveLength(1);
  faults.clear();
  await recordAt(40, "d");
  expect(activated).toEqual(["a", "b", "c", "d"]);
  expect(await idsAt(15, 20, 30, 40)).toEqual(["a", NONE, "c", "d"]);
});

it("a directory that may not be written is refused at start-up", async () => {
  faults.set("access", "EACCES");
  await expect(openStore()).rejects.toMatchObject({ code: "state_dir_unusable", cause: { code: "EACCES" } });
});
