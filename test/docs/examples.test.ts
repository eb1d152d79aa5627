// Runs each page of the manual from top to bottom in a folder of its own. A code block marked `file=PATH` is added to
// that file. In a `console` block each `$` command is run, and must print the lines under it; `…` stands for any text.
// A command may end in `&`, and is then stopped with the page. A free port takes the place of 8181.
import { once } from "node:events";
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, it } from "vitest";
import { afterThisTest, tempDirectory } from "../support/files.js";
import { checkFiles, type Files, STRICT } from "../support/findings.js";
import { startCommand } from "../support/sidecar.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const PAGES = ["README.md", ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`)].filter((page) =>
  page.endsWith(".md"),
);
const MARK = "-- next command --";
/** A command goes on after a backslash, or inside a quoted JSON object. Its output follows. */
const COMMAND = /^\$ ((?:'\{[^']*\}'|\\\n|.)*)\n((?:(?!\$ ).*\n)*)/gm;

const textOf = (page: string) => readFileSync(join(ROOT, page), "utf8");
const proseOf = (page: string) => textOf(page).replace(/^```.*?^```$/gms, "");

/** As GitHub makes them from headings. */
function anchorsOf(page: string) {
  return [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading = ""]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
}

function leadsSomewhere(page: string, link: string) {
  const [path, anchor] = link.split("#");
  const target = path ? join(dirname(page), path) : page;
  return existsSync(join(ROOT, target)) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

function blocksOf(page: string) {
  return [...textOf(page).matchAll(/^```(\w+)(?: file=(\S+))?\n(.*?)^```$/gms)].map(
    ([, language, file, body = ""]) => ({ language, file, body }),
  );
}

/** The files in each folder of a page, but for those that show mistakes. */
function policiesOf(page: string) {
  const folders = new Map<string, Files>();
  for (const { file = "", body } of blocksOf(page)) {
    const [folder, name] = file.split("/");
    if (name === undefined || ["untidy", "broken"].includes(folder)) continue;
    folders.set(folder, { ...folders.get(folder), [name]: (folders.get(folder)?.[name] ?? "") + body });
  }
  return folders;
}

function scriptOf(page: string, port = 8181) {
  const steps: string[] = [];
  const commands: { command: string; output: string }[] = [];
  for (const { language, file, body: written } of blocksOf(page)) {
    const body = written.replaceAll("127.0.0.1:8181", `127.0.0.1:${port}`);
    if (file) steps.push(`mkdir -p ${dirname(file)}; cat >> ${file} <<'END_OF_FILE'\n${body}END_OF_FILE`);
    if (language !== "console") continue;
    for (const [, command = "", output = ""] of body.matchAll(COMMAND)) {
      steps.push(`echo; echo '${MARK}'`, command);
      commands.push({ command, output: output.trim() });
    }
  }
  return { script: `exec 2>&1\ntrap 'kill $(jobs -p) 2>/dev/null' EXIT\n${steps.join("\n")}`, commands };
}

function patternOf(output: string) {
  const literal = (text: string) => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp(
    `^${output
      .split(/\n?…\n?/)
      .map(literal)
      .join("[^]*?")}$`,
  );
}

async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}

/** In a process group of its own, so that even a script that hangs leaves nothing running. */
function runScript(script: string, cwd: string) {
  const listeners = { SPOCP_GRPC: "127.0.0.1:0", SPOCP_ADMIN: "127.0.0.1:0" };
  // Loading a system's whole store of authorities slows each start of Node.
  const loopbackOnly = { no_proxy: "127.0.0.1", NODE_EXTRA_CA_CERTS: undefined };
  const env = { PATH: `${cwd}/bin:${process.env.PATH}`, ...loopbackOnly, ...listeners };
  const { child, exited } = startCommand("bash", ["-c", script], { cwd, env, detached: true });
  afterThisTest(() => {
    try {
      process.kill(-Number(child.pid), "SIGKILL");
    } catch {
      // The whole group has ended already.
    }
  });
  return exited;
}

/** A folder in which the package is installed. */
function workspace() {
  const folder = tempDirectory({
    "package.json": '{"type": "module"}',
    "bin/spocp-authz": `#!/bin/sh\nexec node ${ROOT}dist/cli/main.js "$@"\n`,
  });
  chmodSync(join(folder, "bin/spocp-authz"), 0o755);
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(ROOT, join(folder, "node_modules/spocp-authz"));
  symlinkSync(join(ROOT, "examples"), join(folder, "examples"));
  return folder;
}

describe("the manual", () => {
  it.each(PAGES.filter((page) => scriptOf(page).commands.length > 0))("%s does what it shows", async (page) => {
    const { script, commands } = scriptOf(page, await freePort());
    const { stdout } = await runScript(script, workspace());
    const printed = stdout.split(`${MARK}\n`).slice(1);
    for (const [at, { command, output }] of commands.entries())
      expect.soft(printed[at]?.trim(), command).toMatch(patternOf(output));
  });

  it.each(PAGES)("%s has no rules that go unchecked", (page) => {
    const rules = blocksOf(page).filter(({ language }) => language === "lisp");
    expect(rules.filter(({ file }) => !file)).toEqual([]);
    expect(rules.length === 0 || scriptOf(page).commands.length > 0).toBe(true);
  });

  it.each(PAGES.filter((page) => policiesOf(page).size > 0))("%s has policies that load when strict", async (page) => {
    for (const [folder, files] of policiesOf(page)) {
      const { diagnostics } = await checkFiles({ ...files, ...STRICT });
      expect
        .soft(
          diagnostics.filter(({ code, severity }) => code && severity === "error"),
          folder,
        )
        .toEqual([]);
    }
  });

  it.each(PAGES)("%s links only to files and headings that exist", (page) => {
    const links = [...proseOf(page).matchAll(/\]\((?!https?:)([^)]+)\)/g)].map(([, link = ""]) => link);
    expect(links.filter((link) => !leadsSomewhere(page, link))).toEqual([]);
  });

  it.each([
    ["#doubt", true],
    ["testing.md#why-was-this-denied", true],
    ["replay.md#the-replay-field", true],
    ["#the-replay-field", false],
    ["testing.md#doubt", false],
    ["missing.md#doubt", false],
  ])("knows whether %s leads anywhere from the page on rules", (link, expected) => {
    expect(leadsSomewhere("docs/rules.md", link)).toBe(expected);
  });

  it("is listed whole in the README", () => {
    expect(PAGES.slice(1).filter((page) => !textOf("README.md").includes(`(${page})`))).toEqual([]);
  });
});
