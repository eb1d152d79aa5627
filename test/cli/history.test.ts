import { spawnSync } from "node:child_process";
import { renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { StoredHistory } from "../../src/sources/history/stored.js";
import { tempDirectory, writeFiles } from "../support/files.js";
import { connect, httpCheck } from "../support/grpc-client.js";
import { runCli, startSidecar } from "../support/sidecar.js";

/** A link that `swap` points at a new version of the policy, as Kubernetes does. Version N allows `/N`. */
function swappablePolicy() {
  const root = tempDirectory();
  const policy = join(root, "current");
  let version = 0;
  function swap() {
    version += 1;
    writeFiles(root, { [`v${version}/rules.spoc`]: `(allow v${version} (http GET /${version}))\n` });
    symlinkSync(`v${version}`, join(root, "next"));
    renameSync(join(root, "next"), policy);
  }
  swap();
  return { policy, swap };
}

async function serveWithHistory(policy: string, stateDir: string) {
  const sidecar = await startSidecar({ policy, args: ["--state-dir", stateDir, "--decision-log", "off"] });
  const client = connect(sidecar.grpc);
  onTestFinished(client.close);
  return { sidecar, ask: async (path: string) => (await client.check(httpCheck({ path }))).metadata };
}

const evalAt = (stateDir: string, at: Date, path: string) =>
  runCli(["eval", "--state-dir", stateDir, "--at", at.toISOString(), "--json", "GET", path]);

test("kill -9 loses no epoch that decided a request", async () => {
  const { policy, swap } = swappablePolicy();
  const stateDir = tempDirectory();
  const decisions: { epoch: string; sent: number; received: number }[] = [];

  for (const delay of fc.sample(fc.integer({ min: 0, max: 250 }), { seed: 7, numRuns: 5 })) {
    const { sidecar, ask } = await serveWithHistory(policy, stateDir);
    const seen = new Set<string>();
    let killed: Promise<unknown> | undefined;
    for (;;) {
      const sent = Date.now();
      const answer = await ask("/").catch((error) => {
        if (killed === undefined) throw error;
      });
      if (!answer) break;
      decisions.push({ epoch: answer.epoch, sent, received: Date.now() });
      if (seen.has(answer.epoch)) continue;
      seen.add(answer.epoch);
      swap();
      if (seen.size === 3) killed = sleep(delay).then(() => sidecar.stop("SIGKILL"));
    }
    await killed;
  }

  // Each decision was made at some moment between sending and receiving.
  const history = new StoredHistory(stateDir, { ttlMs: 60_000 });
  const idAt = new Map<number, string | undefined>();
  for (const { epoch, sent, received } of decisions) {
    const ids = new Set<string | undefined>();
    for (let at = sent; at <= received && !ids.has(epoch); at++) {
      if (!idAt.has(at)) idAt.set(at, (await history.epochAt(new Date(at))).id);
      ids.add(idAt.get(at));
    }
    expect([...ids]).toContain(epoch);
  }
  expect(new Set(decisions.map(({ epoch }) => epoch)).size).toBeGreaterThanOrEqual(15);
});

test("a really full disk is counted, stops no decision, and is caught up with", async ({ skip }) => {
  const stateDir = tempDirectory();
  const mounted = spawnSync("mount", ["-t", "tmpfs", "-o", "size=1m", "tmpfs", stateDir]);
  if (mounted.status !== 0) skip("this user cannot mount a tmpfs; disk-faults.test.ts injects the same fault");
  onTestFinished(() => void spawnSync("umount", ["--lazy", stateDir]));
  const { policy, swap } = swappablePolicy();
  const { sidecar, ask } = await serveWithHistory(policy, stateDir);
  const before = new Date();

  const filler = join(stateDir, "filler");
  expect(() => writeFileSync(filler, Buffer.alloc(2 ** 21))).toThrow("ENOSPC");
  swap();
  await expect.poll(() => ask("/2")).toMatchObject({ decision: "allow" });
  const during = new Date();
  expect(await sidecar.metric("spocp_history_errors_total")).toBeGreaterThan(0);
  await sidecar.waitForLog((line) => JSON.stringify(line).includes("ENOSPC"));
  const refused = await evalAt(stateDir, during, "/1");
  expect(refused).toMatchObject({ status: 2, stderr: expect.stringContaining("no epoch is recorded") });

  rmSync(filler);
  await expect.poll(async () => (await evalAt(stateDir, during, "/2")).status).toBe(0);
  expect(JSON.parse((await evalAt(stateDir, before, "/1")).stdout)).toMatchObject({ decision: "allow", rule: "v1" });
});

test("serve refuses a state directory that is a file", async () => {
  const stateDir = join(tempDirectory({ file: "" }), "file");
  await expect(serveWithHistory(swappablePolicy().policy, stateDir)).rejects.toThrow(
    /status 2:\n.*it is not a directory/,
  );
});
