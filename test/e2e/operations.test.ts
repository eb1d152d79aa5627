import { expect, it } from "vitest";
import { startStack } from "../support/envoy.js";
import { writeFiles } from "../support/files.js";
import { describeWith } from "../support/tools.js";
import { createSigner } from "./signer.js";

const corp = createSigner("corp");

describeWith(["envoy"], "running behind Envoy", () => {
  it("gives a denial the id of its log line, and tells the client no rule's name", async () => {
    const rules = '(deny secret-name (http GET /old) (status 410) (message "Gone: \\"på riktigt\\""))';
    const stack = await startStack({ policy: { "rules.spoc": rules } });
    const answer = await stack.send("/old");
    expect(answer).toMatchObject({
      status: 410,
      headers: { "content-type": expect.stringMatching(/^application\/json/) },
    });
    expect(answer.denial).toEqual({ error: "denied_by_rule", id: expect.any(String), message: 'Gone: "på riktigt"' });
    expect(JSON.stringify(answer)).not.toContain("secret-name");
    expect(await stack.sidecar.waitForLog({ id: answer.denial?.id })).toMatchObject({ rule: "secret-name" });
  });

  it("with --dry-run logs a denial and lets it through without our headers", async () => {
    const policy = { "corp.yaml": corp.yaml, "rules.spoc": "(allow open (http GET /open) (set-header x-role guest))" };
    const stack = await startStack({ policy, args: ["--dry-run"] });
    const headers = { ...corp.bearer("alice"), "x-spocp-subject": "root", "x-spocp-actors": "root", "x-role": "root" };

    const denied = await stack.send("/closed", { headers });
    expect(denied.status).toBe(200);
    expect(Object.keys(denied.delivered?.headers ?? {}).filter((name) => /^x-(spocp|role)/.test(name))).toEqual([]);
    await stack.sidecar.waitForLog({ decision: "deny", reason: "no_matching_rule" });
    expect(await stack.sidecar.metric("spocp_decisions_total", { decision: "deny" })).toBe(1);

    const allowed = await stack.send("/open", { headers });
    expect(allowed.delivered?.headers).toMatchObject({ "x-spocp-subject": "alice", "x-role": "guest" });
  });

  it("follows edits, outlives a broken one, and drops the tokens of a replaced key", async () => {
    const stack = await startStack({ policy: { "corp.yaml": corp.yaml, "rules.spoc": "(http GET /a (subject))" } });
    const { sidecar } = stack;
    const headers = corp.bearer("alice");
    const statuses = async () => [
      (await stack.send("/a", { headers })).status,
      (await stack.send("/b", { headers })).status,
    ];
    expect(await statuses()).toEqual([200, 403]);

    writeFiles(sidecar.policyDirectory, { "rules.spoc": "(http GET /b (subject))" });
    await expect.poll(statuses).toEqual([403, 200]);

    writeFiles(sidecar.policyDirectory, { "rules.spoc": "(http GET /a" });
    await expect.poll(() => sidecar.metric("spocp_reloads_total", { result: "error" })).toBeGreaterThan(0);
    expect(await statuses()).toEqual([403, 200]);

    writeFiles(sidecar.policyDirectory, { "rules.spoc": "(http GET (* set /a /b) (subject))" });
    await expect.poll(statuses).toEqual([200, 200]);

    writeFiles(sidecar.policyDirectory, { "corp.yaml": createSigner("corp").yaml });
    await expect.poll(statuses).toEqual([401, 401]);
  });

  it("turns unready on SIGTERM but keeps deciding while it drains", async () => {
    const stack = await startStack({ policy: { "rules.spoc": "(http GET /open)" }, args: ["--drain", "600"] });
    process.kill(stack.sidecar.pid, "SIGTERM");
    await expect.poll(async () => (await fetch(`http://${stack.sidecar.admin}/readyz`)).status).toBe(503);
    expect((await stack.send("/open")).status).toBe(200);
    expect((await stack.send("/closed")).status).toBe(403);
  });

  it("exits 0 on SIGTERM although Envoy holds a connection, and Envoy then fails closed", async () => {
    const stack = await startStack({ policy: { "rules.spoc": "(http GET /open)" } });
    expect((await stack.send("/open")).status).toBe(200);
    expect((await stack.sidecar.stop()).status).toBe(0);
    expect((await stack.send("/open")).status).toBe(503);
  });
});
