import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { cliPath } from "../../scripts/lib/project.mjs";
import { tempDirectory } from "../support/files.js";
import { runCli, startCommand } from "../support/sidecar.js";

const folder = () => tempDirectory({ "a/r.spoc": "(http GET /a)", "b/r.spoc": "(http GET /a) (http PUT /b)" });
const run = (line: string, cwd = folder()) => runCli(line.split(" "), { cwd });

it.each(["check b", "check --policy b", "check ./b/ --policy b"])("%s", async (line) => {
  expect(await run(line)).toMatchObject({ status: 0, stdout: expect.stringContaining("ok: 2 rules") });
});

it.each(["check", "serve", "init"])("%s refuses two policies that differ", async (command) => {
  const stderr = 'error: two policies are named, "a" and --policy "b"; give only one\n';
  expect(await run(`${command} a --policy b`)).toMatchObject({ status: 2, stderr });
});

it.each([
  ["check", "name the policy directory"],
  ["diff a", "name two policy directories"],
  ["diff a b --policy a", "name two policy directories"],
])("%s says what it needs", async (line, message) => {
  expect(await run(line)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
});

it("init writes to --policy", async () => {
  const cwd = folder();
  await run("init --policy c", cwd);
  expect(existsSync(join(cwd, "c/rules.spoc"))).toBe(true);
});

it.each(["a b", "a --policy b", "--policy a b", "--policy=a b", "--policy a --policy b"])(
  "diff %s takes the first for the old",
  async (words) => {
    expect(await run(`diff ${words}`)).toMatchObject({ status: 1, stdout: expect.stringMatching(/^added /) });
  },
);

it("serve takes a bare policy, which wins over the variable", async () => {
  const args = [cliPath, "serve", "b", "--grpc", "127.0.0.1:0", "--admin", "127.0.0.1:0"];
  const { output } = startCommand(process.execPath, args, { cwd: folder(), env: { SPOCP_POLICY: "a" } });
  await expect.poll(() => output.stdout).toMatch(/"rules":2.*"serving"/);
});

it("says that eval's URL is missing after a directory and a method", async () => {
  expect(await runCli(["eval", "policy", "GET"])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("the URL is missing"),
  });
});
