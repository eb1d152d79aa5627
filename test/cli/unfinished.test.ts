import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { expect, it } from "vitest";
import { cliPath } from "../../scripts/lib/project.mjs";
import { tempDirectory } from "../support/files.js";

const NEVER_LISTS = `
const fs = require("node:fs");
fs.promises.readdir = fs.promises.opendir = () => new Promise(() => {});
require("node:module").syncBuiltinESMExports();`;

it("does not exit as for an allow when a command never finishes", () => {
  const folder = tempDirectory({ "stall.cjs": NEVER_LISTS, "policy/a.spoc": "(http PUT)" });
  const command = [cliPath, "eval", "--policy", join(folder, "policy"), "GET", "/"];
  const { status, stderr } = spawnSync(process.execPath, ["--require", join(folder, "stall.cjs"), ...command]);
  expect([status, String(stderr)]).toEqual([2, "error: the command ended before it had finished\n"]);
});
