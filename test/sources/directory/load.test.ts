import { execFileSync } from "node:child_process";
import { linkSync, symlinkSync, truncateSync } from "node:fs";
import { join, relative } from "node:path";
import { describe, expect, it } from "vitest";
import { type Diagnostic, PolicyError, placeName } from "../../../src/policy/diagnostic.js";
import { DirectorySource } from "../../../src/sources/directory/source.js";
import { loadPolicy } from "../../../src/sources/load.js";
import { type Files, tempDirectory, writeFiles } from "../../support/files.js";
import { configMap, gitSync, namesOf, rule, swapLink } from "./layouts.js";

const MIB = 1024 * 1024;

async function load(directory: string) {
  const lines = (all: readonly Diagnostic[]) =>
    all.map((one) => `${one.severity} ${placeName({ ...one, file: relative(directory, one.file) })}: ${one.message}`);
  try {
    const { schedule, warnings } = await loadPolicy(new DirectorySource(directory));
    const [epoch] = schedule.epochs;
    return { epoch, rules: epoch.rules.map(({ file, name }) => `${file} ${name}`), said: lines(warnings) };
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    return { said: lines(error.diagnostics) };
  }
}

function linked(files: Files, links: Record<string, string>) {
  const directory = tempDirectory(files);
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(directory, name));
  return directory;
}

function binary(...rules: string[]) {
  const uint32 = (value: number) => Buffer.from([value, 0, 0, 0]);
  const body = rules.flatMap((text) => [uint32(text.length), Buffer.from(text)]);
  return Buffer.concat([Buffer.from("SPOCP\x01"), uint32(rules.length), ...body]);
}
const BINARY = binary("(4:http3:GET2:/a)", "(4:deny1:b(4:http3:GET2:/b))");

describe("which files count", () => {
  it("loads every rule extension, in any case, in order of paths", async () => {
    const files = {
      "z.bin": rule("e"),
      "a/x.TXT": rule("c"),
      "a.spocp": rule("b"),
      "B.SPOC": rule("a"),
      "e.spoc": "; none",
    };
    const { rules, said } = await load(tempDirectory({ ...files, "e.YML": "", "e.Json": "" }));
    expect([rules, said]).toEqual([["B.SPOC a", "a.spocp b", "a/x.TXT c", "z.bin e"], []]);
  });

  it.each([".b.spoc", ".git/b.spoc", "b.spoc~", "b.spoc.bak", "b.spoc.ORIG", "b.tmp", "#b.spoc#"])(
    "ignores %s",
    async (name) => {
      const result = await load(tempDirectory({ "a.spoc": rule("a"), [name]: rule("b") }));
      expect(result).toMatchObject({ rules: ["a.spoc a"], said: [] });
    },
  );

  it.each<[string, string | Buffer, string]>([
    ["README.md", `# Policy\nFor example:\n${rule("b")}`, "warning"],
    ["LICENSE", "(c) 2026 Example", "warning"],
    ["NOTES", "SPOCP is a rule language", "warning"],
    ["logo.png", Buffer.from([0x89, 0x50, 0, 0, 0xff]), "warning"],
    ["deny.spco", `; no admin\n(deny b (http GET /b))`, "error"],
    ["deny", `${rule("b")}(deny c (http`, "error"],
    ["utf16.rules", Buffer.from(`\ufeff${rule("b")}`, "utf16le"), "error"],
    ["rules.dat", BINARY, "error"],
  ])("reports the stray file %s", async (name, content, severity) => {
    const { epoch, said } = await load(tempDirectory({ "a.spoc": rule("a"), [name]: content }));
    expect(said).toEqual([expect.stringContaining(`${severity} ${name}: `)]);
    expect(epoch === undefined).toBe(severity === "error");
  });

  it("knows a binary rule file by its magic", async () => {
    expect((await load(tempDirectory({ "r.txt": BINARY }))).rules).toEqual(["r.txt r.txt:1", "r.txt b"]);
  });

  it("refuses a binary rule file that is cut off anywhere after its magic, or runs on", async () => {
    const cuts = Array.from({ length: BINARY.length - 1 }, (_, at) => BINARY.subarray(0, at + 1));
    for (const bytes of [...cuts, Buffer.concat([BINARY, BINARY])]) {
      expect((await load(tempDirectory({ "r.bin": bytes }))).said).toEqual([expect.stringMatching(/^error r\.bin/)]);
    }
  });

  it("loads an empty directory with a warning", async () => {
    expect(await load(tempDirectory())).toMatchObject({
      rules: [],
      said: [expect.stringMatching(/^warning.*no rules/)],
    });
  });

  it.each([
    ["missing", "does not exist"],
    ["a.spoc", "not a directory"],
  ])("refuses %s as the directory", async (name, cause) => {
    const { said } = await load(join(tempDirectory({ "a.spoc": rule("a") }), name));
    expect(said).toEqual([expect.stringContaining(cause)]);
  });

  it("refuses a pipe without opening it", async () => {
    const directory = tempDirectory();
    execFileSync("mkfifo", [join(directory, "a.spoc")]);
    expect((await load(directory)).said).toEqual(["error a.spoc: this is not a regular file"]);
  });

  it("reports every error at once, in order of place", async () => {
    const { said } = await load(
      tempDirectory({
        "a.spoc": `(http get /a)\n${rule("a")}(allow b`,
        "b.yaml": "setings: {}\nsettings: {timeZone: Mars}",
        "c.json": '{"groups": 1}',
        "d.spco": rule("d"),
      }),
    );
    const places = ["a.spoc:1:7", "a.spoc:3:1", "b.yaml:1:1", "b.yaml:2:22", "c.json:1:12", "d.spco"];
    expect(said.map((line) => line.split(": ")[0])).toEqual(places.map((place) => `error ${place}`));
  });
});

describe("links", () => {
  it.each<[string, Record<string, string>]>([
    ["a file", { "a.spoc": "m/r.spoc", "z.spoc": "m/r.spoc" }],
    ["a folder", { a: "m", z: "m" }],
    ["a file, from a name that is not loaded", { current: "m/r.spoc" }],
    ["the directory itself", { a: ".", "m/up": ".." }],
  ])("a second path to %s changes nothing", async (_name, links) => {
    const files = { "m/r.spoc": rule("r") };
    const { epoch, rules, said } = await load(linked(files, links));
    expect([rules, said]).toEqual([["m/r.spoc r"], []]);
    expect(epoch?.id).toBe((await load(tempDirectory(files))).epoch?.id);
  });

  it.each([
    ["a", "b"],
    ["b", "a"],
  ])("names what only links reach by the first in order, made as %s then %s", async (first, second) => {
    const outside = tempDirectory({ "r.spoc": rule("r") });
    expect((await load(linked({}, { [first]: outside, [second]: outside }))).rules).toEqual(["a/r.spoc r"]);
  });

  it("gives a hard link and a copy the same epoch", async () => {
    const directory = tempDirectory({ "a.spoc": rule("a") });
    linkSync(join(directory, "a.spoc"), join(directory, "b.spoc"));
    const [hard, copied] = [
      await load(directory),
      await load(tempDirectory({ "a.spoc": rule("a"), "b.spoc": rule("a") })),
    ];
    expect(hard.rules).toEqual(["a.spoc a"]);
    expect(hard.epoch?.id).toBe(copied.epoch?.id);
  });

  it.each([
    ["deny.spoc", "gone", "link to nothing"],
    ["folder", "gone", "link to nothing"],
    ["self.spoc", "self.spoc", "loop"],
  ])("refuses the link %s to %s", async (name, target, cause) => {
    const { said } = await load(linked({ "a.spoc": rule("a") }, { [name]: target }));
    expect(said).toEqual([expect.stringMatching(`^error ${name}: .*${cause}`)]);
  });

  it("gives the same content the same id in every layout, and other content another", async () => {
    const files = { "a.spoc": rule("a"), "sub/b.spoc": rule("b"), "g.yaml": "groups: {}" };
    const ids = new Set<string | undefined>();
    for (const publish of [writeFiles, configMap, gitSync]) {
      const directory = join(tempDirectory(), "policy");
      publish(directory, files);
      const { epoch, rules } = await load(directory);
      expect(rules).toEqual(["a.spoc a", "sub/b.spoc b"]);
      ids.add(epoch?.id);
    }
    expect(ids.size).toBe(1);
    expect(ids).not.toContain((await load(tempDirectory({ ...files, "g.yaml": "entities: {}" }))).epoch?.id);
  });

  it("reads a ConfigMap whose links are not mended yet as the new version", async () => {
    const directory = tempDirectory();
    configMap(directory, { "old.spoc": rule("old") });
    swapLink(directory, "..data", { "new.spoc": rule("new") });
    expect(await load(directory)).toMatchObject({ rules: ["new.spoc new"], said: [] });
  });

  it("follows a link from one ConfigMap into another", async () => {
    const [directory, other] = [tempDirectory(), tempDirectory()];
    configMap(directory, { "a.spoc": rule("a") });
    configMap(other, { "b.spoc": rule("b") });
    symlinkSync(join(other, "..data/b.spoc"), join(directory, "b.spoc"));
    expect((await load(directory)).rules).toEqual(["a.spoc a", "b.spoc b"]);
  });
});

describe("limits", () => {
  it.each([
    ["big.spoc", /^error big.spoc: .*64 MiB/, 64],
    ["big.yaml", /^error big.yaml: .*16 MiB/, 16],
    ["big.spco", /^error big.spco: .*holds rules/, 64],
  ])("refuses %s", async (name, expected, mebibytes) => {
    const directory = tempDirectory({ [name]: rule("a") });
    truncateSync(join(directory, name), mebibytes * MIB + 1);
    expect((await load(directory)).said).toEqual([expect.stringMatching(expected)]);
  });

  it("refuses more than 256 MiB in all", async () => {
    const names = ["a.spoc", "b.spoc", "c.spoc", "d.spoc", "e.spoc"];
    const directory = tempDirectory(Object.fromEntries(names.map((name) => [name, ""])));
    for (const name of names) truncateSync(join(directory, name), 60 * MIB);
    expect((await load(directory)).said).toEqual([expect.stringContaining("256 MiB")]);
  });

  it("refuses more than 20000 entries", async () => {
    const directory = tempDirectory({ "0.spoc": "" });
    for (let at = 1; at <= 20_000; at++) linkSync(join(directory, "0.spoc"), join(directory, `${at}.spoc`));
    expect((await load(directory)).said).toEqual([expect.stringContaining("more than 20000")]);
  });
});

describe("files as people save them", () => {
  const clean = {
    "r.spoc": "; staff\n(allow åsa\n  (http GET /a (subject (group staff))))\n(deny b (http GET /b))\n",
    "g.yaml": "# staff\ngroups:\n  subject:\n    staff:\n      - Åsa\n      - bob\n",
    "e.json": '{\n  "entities": {\n    "user": [{"id": "Åsa", "level": 1.10}]\n  }\n}\n',
  };
  const savedAs = (save: (text: string) => string | Buffer) =>
    load(tempDirectory(Object.fromEntries(Object.entries(clean).map(([name, text]) => [name, save(text)]))));

  it.each<[string, (text: string) => string | Buffer]>([
    ["a BOM", (text) => `\ufeff${text}`],
    ["UTF-16LE", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
    ["UTF-16BE", (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
    ["UTF-16 without a mark", (text) => Buffer.from(text, "utf16le")],
    ["CRLF", (text) => text.replaceAll("\n", "\r\n")],
    ["CR", (text) => text.replaceAll("\n", "\r")],
    ["tabs", (text) => text.replaceAll("  ", "\t")],
    ["no-break spaces", (text) => text.replaceAll(" ", "\u00a0")],
    ["trailing spaces", (text) => text.replaceAll("\n", " \t\n")],
    ["no final newline", (text) => text.trimEnd()],
  ])("reads %s", async (_name, save) => {
    const { epoch, said } = await savedAs(save);
    expect(said).toEqual([]);
    expect(epoch && namesOf(epoch)).toBe("åsa b");
    expect(epoch?.data.groups.subject.members.get("staff")?.map(({ id }) => id)).toEqual(["Åsa", "bob"]);
    expect(epoch?.data.entities.get("user")?.get("Åsa")).toEqual({ level: "1.10" });
  });

  it.each<[string, (text: string) => string | Buffer]>([
    ["decomposed", (text) => text.normalize("NFD")],
    ["legacy code page", (text) => Buffer.from(text, "latin1")],
    ["curly quote", (text) => text.replace(/"?(åsa)"?/i, "“$1”")],
    ["U+200B", (text) => text.replace(/"?(åsa)"?/i, "$1\u200b")],
    ["cut off", (text) => Buffer.from(`\ufeff${text}`, "utf16le").subarray(0, -1)],
  ])("names the cause in each file: %s", async (cause, save) => {
    expect((await savedAs(save)).said).toEqual(Array(3).fill(expect.stringContaining(cause)));
  });
});
