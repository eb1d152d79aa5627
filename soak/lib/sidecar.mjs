import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import {
  closeSync,
  constants,
  mkdirSync,
  mkdtempSync,
  openSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { generateSigningKey, mintSubjectToken } from "../../dist/index.js";
import { cliPath } from "../../scripts/lib/project.mjs";
import { openClient } from "./client.mjs";

const PATIENCE_MS = 20_000;

/** A signer of subject tokens, and the data that makes a policy trust it. */
export function createProvider() {
  const key = generateSigningKey("ed25519");
  const expiresAt = new Date(Date.now() + 3_600_000);
  return {
    providers: { corp: { algorithm: "ed25519", publicKey: key.publicKey.toBase64() } },
    token: (identity) => mintSubjectToken({ identity, provider: "corp", expiresAt, key }),
  };
}

/** Rejects if `promise` hangs. */
export function patiently(promise, what) {
  return new Promise((resolve, reject) => {
    const deadline = setTimeout(() => reject(new Error(`gave up waiting for ${what}`)), PATIENCE_MS).unref();
    promise.then(resolve, reject).finally(() => clearTimeout(deadline));
  });
}

/** Runs `scenario` against the built sidecar, on loopback, with its log going to a real pipe. */
export async function withSidecar({ files, args = [], nodeFlags = [] }, scenario) {
  const home = mkdtempSync(join(tmpdir(), "spocp-soak-"));
  const publish = publisherIn(home);
  publish(files);
  const pipe = join(home, "log");
  execFileSync("mkfifo", [pipe]);
  const reader = new Socket({ fd: openSync(pipe, constants.O_RDONLY | constants.O_NONBLOCK), writable: false });
  const writer = openSync(pipe, "w");
  const flags = ["--policy", join(home, "policy"), "--grpc", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--drain", "0"];
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("SPOCP_")));
  const child = spawn(process.execPath, [...nodeFlags, cliPath, "serve", ...flags, ...args], {
    env,
    stdio: ["ignore", writer, "inherit"],
  });
  closeSync(writer);
  const exited = once(child, "exit");
  const log = createInterface({ input: reader });
  log.on("line", (line) => log.emit("entry", JSON.parse(line)));
  const nextLog = (pattern) => patiently(nextEntry(log, pattern), `the log line ${pattern}`);
  let client;
  try {
    const { grpc, admin } = await nextLog(/^serving$/);
    client = openClient(grpc);
    const get = (path) => fetch(`http://${admin}${path}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const scrape = async () => metricsOf(await (await get("/metrics")).text());
    return await scenario({ child, grpc, exited, log, nextLog, publish, get, scrape, check: client.check });
  } finally {
    client?.close();
    child.kill("SIGKILL");
    await exited;
    reader.destroy();
    rmSync(home, { recursive: true, force: true });
  }
}

/** Gives a function that writes a version of the policy and swaps the link to it. */
function publisherIn(home) {
  let count = 0;
  return (files) => {
    const version = join(home, `version-${count++}`);
    mkdirSync(version);
    for (const [name, text] of Object.entries(files)) writeFileSync(join(version, name), text);
    symlinkSync(version, join(home, "next"));
    renameSync(join(home, "next"), join(home, "policy"));
  };
}

function nextEntry(log, pattern) {
  return new Promise((resolve) => {
    log.on("entry", function listen(entry) {
      if (!pattern.test(entry.msg)) return;
      log.off("entry", listen);
      resolve(entry);
    });
  });
}

function metricsOf(text) {
  const lines = text.split("\n").filter((line) => /^\w/.test(line));
  return {
    /** Node's own series come and go with its handles and collections. */
    series: lines.filter((line) => line.startsWith("spocp_")).length,
    sum: (name, label = "") =>
      lines
        .filter((line) => line.split(/[{ ]/)[0] === name && line.includes(label))
        .reduce((sum, line) => sum + Number(line.slice(line.lastIndexOf(" "))), 0),
  };
}
