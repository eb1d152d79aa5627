import { chmodSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { encode } from "../../src/engine/rule-formats.js";
import { readExpression } from "../../src/sexp/reader.js";
import { type Files, tempDirectory } from "../support/files.js";
import { runCli } from "../support/sidecar.js";

const [UNTIDY, TIDY] = ["  (http  GET /a)", "(http GET /a)\n"];

function folderOf(files: Files) {
  const cwd = tempDirectory(files);
  return {
    cwd,
    fmt: (...args: string[]) => runCli(["fmt", ...args], { cwd }),
    read: (path: string) => readFileSync(join(cwd, path), "latin1"),
  };
}

it("formats the rule files that a load would find, and writes no other", async () => {
  const binary = Buffer.from(encode([readExpression(TIDY)], "binary")).toString("latin1");
  const others = {
    "p/.a.spoc": UNTIDY,
    "p/d.yaml": "groups:   {}",
    "p/n.md": " a",
    "p/t.spoc": TIDY,
    "p/b.bin": binary,
  };
  const { cwd, fmt, read } = folderOf({
    ...others,
    "p/b.bin": Buffer.from(binary, "latin1"),
    "p/a.spoc": UNTIDY,
    "p/s/b.txt": UNTIDY,
  });
  const { ino } = statSync(join(cwd, "p/t.spoc"));
  expect(await fmt("p", "p/a.spoc", "p/d.yaml", "p/n.md")).toMatchObject({
    status: 0,
    stdout: "p/a.spoc\np/s/b.txt\n",
  });
  expect([read("p/a.spoc"), read("p/s/b.txt")]).toEqual([TIDY, TIDY]);
  expect(Object.keys(others).map(read)).toEqual(Object.values(others));
  expect(statSync(join(cwd, "p/t.spoc")).ino).toBe(ino);
  expect(await fmt("--check", "--policy", "p")).toMatchObject({ status: 0, stdout: "" });
});

it("only names the files under --check", async () => {
  const { fmt, read } = folderOf({ "a.spoc": UNTIDY, "b.spoc": TIDY });
  expect(await fmt(".", "--check")).toEqual({
    status: 1,
    stdout: "a.spoc\n",
    stderr: "1 of 2 rule files would change\n",
  });
  expect(JSON.parse((await fmt(".", "--check", "--json")).stdout)).toEqual({
    files: 2,
    changed: ["a.spoc"],
    errors: [],
  });
  expect(read("a.spoc")).toBe(UNTIDY);
});

it("leaves a file that does not parse, and goes on", async () => {
  const broken = `${UNTIDY}\n(http GET`;
  const { fmt, read } = folderOf({ "a.spoc": broken, "b.spoc": UNTIDY });
  const { status, stderr } = await fmt("missing", ".");
  expect(status).toBe(2);
  expect(stderr).toContain("missing: error: cannot be read");
  expect(stderr).toContain("a.spoc:2:1: error: this ( is never closed");
  expect([read("a.spoc"), read("b.spoc")]).toEqual([broken, TIDY]);
  expect((await fmt()).status).toBe(2);
});

it("replaces the file behind a link, with its mode", async () => {
  const { cwd, fmt, read } = folderOf({ "a.spoc": UNTIDY });
  chmodSync(join(cwd, "a.spoc"), 0o640);
  symlinkSync("a.spoc", join(cwd, "link.spoc"));
  const { ino } = statSync(join(cwd, "a.spoc"));
  await fmt("link.spoc");
  const stats = statSync(join(cwd, "a.spoc"));
  expect([read("a.spoc"), stats.mode & 0o777, stats.ino === ino]).toEqual([TIDY, 0o640, false]);
  expect(lstatSync(join(cwd, "link.spoc")).isSymbolicLink()).toBe(true);
  expect(readdirSync(cwd)).toEqual(["a.spoc", "link.spoc"]);
});

it.each<[string, (text: string) => Buffer]>([
  ["a byte-order mark", (text) => Buffer.from(`\ufeff${text}`)],
  ["UTF-16LE", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
  ["UTF-16BE without a mark", (text) => Buffer.from(text, "utf16le").swap16()],
  ["bytes that are not UTF-8", (text) => Buffer.from(`(1:a1:\xff)\r\n${text}`, "latin1")],
])("keeps %s", async (_name, save) => {
  const { fmt, read } = folderOf({ "a.spoc": save(`; é\r\n${UNTIDY}`) });
  expect((await fmt("a.spoc")).status).toBe(0);
  expect(read("a.spoc")).toBe(save("; é\r\n(http GET /a)\r\n").toString("latin1"));
});

describe("a bare rule that a test names by its line", () => {
  const rules = "(http GET /a)\n\n\n(http  GET /b)";
  const test = (rule: string) => `tests: [{name: t, request: GET /b, expect: allow, rule: "${rule}"}]`;

  it.each(["p", ".", "p/s", "p/s/r.spoc"])("is not moved by fmt %s", async (path) => {
    const { fmt, read } = folderOf({ "p/s/r.spoc": rules, "p/t.yaml": test("s/r.spoc:4") });
    expect(await fmt(path)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("p/t.yaml:1:9 names as s/r.spoc:4"),
    });
    expect(read("p/s/r.spoc")).toBe(rules);
  });

  it("is no obstacle if it stays, or lies in another policy", async () => {
    const { fmt } = folderOf({ "p/r.spoc": rules, "p/t.yaml": test("r.spoc:1"), "q/t.yaml": test("r.spoc:4") });
    expect(await fmt(".")).toMatchObject({ status: 0, stdout: "p/r.spoc\n" });
  });
});

it("says why a file that is named outright is not taken for rules", async () => {
  expect(await folderOf({ "y.rules": "http GET /a)" }).fmt("--check", "y.rules")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("does not open with a rule"),
  });
});
