// Finds the programs of tool-table.mjs. One on the PATH wins; otherwise it is installed into .tools/.
import { accessSync, constants, mkdirSync, readdirSync, rmSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join, relative, resolve } from "node:path";
import { root } from "./project.mjs";
import { run } from "./tool-sources.mjs";
import { TOOLS } from "./tool-table.mjs";

/** @typedef {keyof typeof TOOLS} ToolName */
/** @typedef {import("./tool-table.mjs").Tool} Tool */

const toolsFolder = join(root, ".tools");

/**
 * @param {ToolName} name
 * @returns {string | undefined} the program's path, if it is on the PATH or already installed
 */
export function findTool(name) {
  const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => resolve(folder, name));
  const { id, executable } = layoutOf(name, TOOLS[name]);
  return [...onPath, join(toolsFolder, id, executable)].find(isExecutable);
}

/**
 * Finds a tool, installing it if need be.
 * @param {ToolName} name
 * @returns {{path: string} | {reason: string}}
 */
export function provideTool(name) {
  try {
    return { path: findTool(name) ?? installTool(name, TOOLS[name], toolsFolder) };
  } catch (error) {
    const cause = error instanceof Error ? error.message : error;
    return { reason: `${name} is not on the PATH and cannot be installed: ${cause}` };
  }
}

/**
 * Installs into a folder of this process's own, and links to it once the program runs, so that an interrupted install
 * is never used. The folder is not renamed instead, because conda writes its path into the files.
 * @param {string} name
 * @param {Tool} tool
 * @param {string} parent
 * @returns {string} the program's path
 */
export function installTool(name, tool, parent) {
  const { source, launcher, probe = ["--version"] } = tool;
  const { id, executable } = layoutOf(name, tool);
  const [link, attempts] = [join(parent, id), join(parent, ".installs", id)];
  const [path, folder] = [join(link, executable), join(attempts, String(process.pid))];
  const start = performance.now();
  console.error(`Installing ${id} from ${source.registry} into .tools/…`);

  removeAbandoned(attempts);
  mkdirSync(folder);
  try {
    source.install(folder);
    const script = `#!/bin/sh\nhere=$(dirname "$0")\n${launcher} "$@"\n`;
    if (launcher) writeFileSync(join(folder, executable), script, { mode: 0o755 });
    run(join(folder, executable), probe);
  } catch (error) {
    remove(folder);
    throw error;
  }

  if (isExecutable(path)) {
    remove(folder); // Another process was quicker.
  } else {
    remove(link);
    symlinkSync(relative(parent, folder), link);
  }
  console.error(`Installed ${id} in ${Math.round((performance.now() - start) / 1000)} s.`);
  return path;
}

/**
 * @param {string} name
 * @param {Tool} tool
 * @returns {{id: string, executable: string}} the id names the version, so that a new pin installs afresh
 */
function layoutOf(name, { source, launcher, executable = `bin/${name}` }) {
  return { id: source.version ? `${name}-${source.version}` : name, executable: launcher ? "launch" : executable };
}

/**
 * @param {string} attempts holds a folder for each process that began to install a tool, named by its id
 * @returns {void}
 */
function removeAbandoned(attempts) {
  mkdirSync(attempts, { recursive: true });
  for (const pid of readdirSync(attempts)) {
    if (Number(pid) === process.pid || !isRunning(Number(pid))) remove(join(attempts, pid));
  }
}

/**
 * @param {number} pid
 * @returns {boolean}
 */
function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/**
 * @param {string} path
 * @returns {void}
 */
function remove(path) {
  rmSync(path, { recursive: true, force: true });
}

/**
 * @param {string} path
 * @returns {boolean}
 */
function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
