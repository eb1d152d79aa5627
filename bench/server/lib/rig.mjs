// What every server benchmark runs in: two cores, a scratch folder, and child processes that end with it.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { provideTool } from "../../../scripts/lib/tools.mjs";

/** @typedef {import("node:child_process").ChildProcess} ChildProcess */
/** @typedef {{child: ChildProcess, output(): string, stop(): Promise<void>}} Program */

const RUN_LIMIT_MS = 10 * 60_000;
const WAIT_LIMIT_MS = 120_000;
const NOISY_CORES = 0.2;
const KEPT_OUTPUT_CHARS = 16_384;
/** USER_HZ, the unit of /proc/PID/stat. */
const TICKS_A_SECOND = 100;

export const isQuick = process.argv.includes("--quick");

const [clientCore, serverCore] = allowedCores();
if (serverCore === undefined) abandon("The server benchmarks need Linux and two cores.");
const CORES = { client: String(clientCore), server: String(serverCore) };

const scratch = mkdtempSync(join(tmpdir(), "spocp-bench-"));
/** @type {Set<ChildProcess>} */
const children = new Set();
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(scratch, { recursive: true, force: true });
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(1));

/**
 * Runs a benchmark on the client's core, then ends this process and all that it started.
 * @param {() => Promise<void>} measure
 * @returns {Promise<never>}
 */
export async function runBenchmark(measure) {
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

/** @returns {string} */
export function newFolder() {
  return mkdtempSync(join(scratch, "run-"));
}

/**
 * @param {string[]} command
 * @param {{core: "client" | "server", env?: NodeJS.ProcessEnv}} options
 * @returns {Program}
 */
export function launch(command, { core, env }) {
  const child = spawn("taskset", ["--cpu-list", CORES[core], ...command], {
    // A store of extra authorities belongs to the machine, and would count as start-up time and memory.
    env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  children.add(child);
  const closed = once(child, "close").then(() => void children.delete(child));
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      output = output.slice(-KEPT_OUTPUT_CHARS) + text;
    });
  }
  return {
    child,
    output: () => output,
    stop() {
      child.kill("SIGKILL");
      return closed;
    },
  };
}

/**
 * Asks again and again until `probe` gives something. A rejection counts as nothing.
 * @template Found
 * @param {Program} program
 * @param {() => Promise<Found | undefined | false>} probe
 * @returns {Promise<Found>}
 */
export async function waitFor({ child, output }, probe) {
  const deadline = Date.now() + WAIT_LIMIT_MS;
  while (children.has(child) && Date.now() < deadline) {
    const found = await probe().catch(() => undefined);
    if (found) return found;
    await sleep(5);
  }
  throw new Error(`${child.spawnargs.join(" ")} ended or took too long:\n${output()}`);
}

/** @returns {Promise<number>} */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/**
 * @param {Program} program
 * @returns {number} what all its threads have used so far
 */
export function cpuSeconds({ child }) {
  return cpuSecondsOf(child.pid);
}

/**
 * @param {number} pid
 * @returns {number} user and system time, of the process and of its children that have ended
 */
function cpuSecondsOf(pid) {
  const ticks = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1).split(" ").slice(11, 15);
  return ticks.reduce((sum, count) => sum + Number(count), 0) / TICKS_A_SECOND;
}

/** @returns {number} the time for which a virtual machine's cores had work but were not run */
function stolenSeconds() {
  return Number(readFileSync("/proc/stat", "utf8").split(/\s+/, 9)[8]) / TICKS_A_SECOND;
}

/** @returns {number} */
function cpuSecondsOfOthers() {
  const all = cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys, 0) / 1000;
  const running = [...children].filter(({ exitCode, signalCode }) => exitCode === null && signalCode === null);
  return [process, ...running].reduce((rest, { pid }) => rest - cpuSecondsOf(pid), all);
}

/**
 * @param {Program} program
 * @returns {{now: number, highest: number}} millions of bytes
 */
export function residentMb({ child }) {
  const status = readFileSync(`/proc/${child.pid}/status`, "utf8");
  const read = (field) => (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)[1]) * 1024) / 1e6;
  return { now: read("VmRSS"), highest: read("VmHWM") };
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
