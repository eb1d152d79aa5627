// What every server benchmark runs in: one core for the server, one for its clients, and a watch for other load.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { cpus } from "node:os";
import { provideTool } from "../../../scripts/lib/tools.mjs";
import { children, cleanUpOnSignals } from "../../harness/program.mjs";
import { cpuSeconds, TICKS_A_SECOND } from "../../harness/vitals.mjs";

const RUN_LIMIT_MS = 10 * 60_000;
const NOISY_CORES = 0.2;

const [clientCore, serverCore] = allowedCores();
if (serverCore === undefined) abandon("The server benchmarks need Linux and two cores.");
const CORES = { client: String(clientCore), server: String(serverCore) };

/**
 * Runs a benchmark on the client's core, then ends this process and all that it started.
 * @param {() => Promise<void>} measure
 * @returns {Promise<never>}
 */
export async function runBenchmark(measure) {
  cleanUpOnSignals();
  execFileSync("taskset", ["--all-tasks", "--cpu-list", "--pid", CORES.client, String(process.pid)]);
  setTimeout(() => abandon("The benchmark ran out of time."), RUN_LIMIT_MS);
  const [start, othersBefore, stolenBefore] = [performance.now(), cpuSecondsOfOthers(), stolenSeconds()];
  await measure();
  const seconds = (performance.now() - start) / 1000;
  const cores = (cpuSecondsOfOthers() - othersBefore) / seconds;
  const stolen = (stolenSeconds() - stolenBefore) / seconds;
  if (stolen > NOISY_CORES / 2) console.log(`NOISY  the machine's host withheld ${stolen.toFixed(1)} cores meanwhile`);
  if (cores > NOISY_CORES) console.log(`NOISY  other programs kept ${cores.toFixed(1)} cores busy meanwhile`);
  process.exit();
}

/**
 * Call it before `runBenchmark`, so that an installation has every core and no deadline.
 * @param {import("../../../scripts/lib/tools.mjs").ToolName} name
 * @returns {string}
 */
export function requireTool(name) {
  const tool = provideTool(name);
  return "path" in tool ? tool.path : abandon(tool.reason);
}

/** @type {(core: "client" | "server", command: string[]) => string[]} */
export const onCore = (core, command) => ["taskset", "--cpu-list", CORES[core], ...command];

/** @returns {Promise<number>} */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** @returns {number} the time for which a virtual machine's cores had work but were not run */
function stolenSeconds() {
  return Number(readFileSync("/proc/stat", "utf8").split(/\s+/, 9)[8]) / TICKS_A_SECOND;
}

/** @returns {number} */
function cpuSecondsOfOthers() {
  const all = cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys, 0) / 1000;
  const running = [...children].filter(({ exitCode, signalCode }) => exitCode === null && signalCode === null);
  return [process, ...running].reduce((rest, { pid }) => rest - cpuSeconds(pid), all);
}

/** @returns {number[]} */
function allowedCores() {
  if (process.platform !== "linux") return [];
  const [, list] = /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync("/proc/self/status", "utf8"));
  const ends = list.split(/[,-]/).map(Number);
  return [...new Set([ends[0], ends.at(-1)])];
}

/**
 * @param {string} reason
 * @returns {never}
 */
function abandon(reason) {
  console.error(reason);
  process.exit(2);
}
