// Child processes and scratch folders that end with this process, and ways to wait for them.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/**
 * @typedef {object} Program
 * @property {import("node:child_process").ChildProcess} child
 * @property {Promise<number | null>} exited its status, or null if a signal ended it
 * @property {() => string} output the end of what it has printed
 * @property {() => Promise<unknown>} stop
 */

/** It only catches hangs, so it is far above what a busy machine needs. */
const PATIENCE_MS = 120_000;
const KEPT_OUTPUT_CHARS = 16_384;

/** @type {Set<import("node:child_process").ChildProcess>} */
export const children = new Set();
/** @type {string[]} */
const folders = [];
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});

/** Without this, a signal ends the process and leaves its children running. */
export function cleanUpOnSignals() {
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(1));
}

/** @returns {string} */
export function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), "spocp-load-"));
  folders.push(folder);
  return folder;
}

/**
 * @param {string[]} command
 * @param {{env?: NodeJS.ProcessEnv, stdout?: number}} [options] `stdout` is a file descriptor
 * @returns {Program}
 */
export function launch([executable, ...args], { env, stdout = "pipe" } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("SPOCP_"));
  const child = spawn(executable, args, {
    // A store of extra authorities belongs to the machine, and would count as start-up time and memory.
    env: { ...Object.fromEntries(inherited), NODE_EXTRA_CA_CERTS: undefined, ...env },
    stdio: ["ignore", stdout, "pipe"],
  });
  children.add(child);
  const exited = once(child, "close").then(([status]) => {
    children.delete(child);
    return status;
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding("utf8").on("data", (text) => {
      output = output.slice(-KEPT_OUTPUT_CHARS) + text;
    });
  }
  return {
    child,
    exited,
    output: () => output,
    stop() {
      child.kill("SIGKILL");
      return exited;
    },
  };
}

/**
 * Asks again and again until `probe` gives something. An error counts as nothing.
 * @template Found
 * @param {Program} program which must not end meanwhile
 * @param {() => Found | undefined | false | Promise<Found | undefined | false>} probe
 * @returns {Promise<Found>}
 */
export async function waitFor({ child, output }, probe) {
  const deadline = Date.now() + PATIENCE_MS;
  while (children.has(child) && Date.now() < deadline) {
    const found = await (async () => probe())().catch(() => undefined);
    if (found) return found;
    await sleep(5);
  }
  throw new Error(`${child.spawnargs.join(" ")} ended or took too long:\n${output()}`);
}

/**
 * Rejects if `promise` hangs.
 * @template Result
 * @param {Promise<Result>} promise
 * @param {string} what
 * @returns {Promise<Result>}
 */
export function patiently(promise, what) {
  return new Promise((resolve, reject) => {
    const deadline = setTimeout(() => reject(new Error(`gave up waiting for ${what}`)), PATIENCE_MS).unref();
    promise.then(resolve, reject).finally(() => clearTimeout(deadline));
  });
}
