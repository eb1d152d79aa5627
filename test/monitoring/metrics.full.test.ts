import { expect, it } from "vitest";
import { stringify } from "yaml";
import { createSigner } from "../e2e/signer.js";
import { startStack } from "../support/envoy.js";
import { replies, startIssuer, type TestIssuer } from "../support/issuer.js";
import { runCommand, startSidecar } from "../support/sidecar.js";
import { describeWith, toolPath } from "../support/tools.js";

const corp = createSigner("corp");

describeWith(["envoy", "promtool"], "metrics", () => {
  it("count Envoy's requests and pass promtool's check", async () => {
    const stack = await startStack({ policy: { "corp.yaml": corp.yaml, "rules.spoc": "(http GET /open)" } });
    await stack.send("/open", { headers: corp.bearer("marker") });
    await stack.send("/open");
    await stack.send("/marker");

    const count = (labels: Record<string, string>) => stack.sidecar.metric("spocp_decisions_total", labels);
    expect(await count({ api: "envoy", decision: "allow", reason: "allowed" })).toBe(2);
    expect(await count({ api: "envoy", decision: "deny", reason: "unauthenticated" })).toBe(1);
    const input = await stack.sidecar.metrics();
    expect(input).not.toContain("marker");
    expect(await runCommand(toolPath("promtool"), ["check", "metrics"], { input })).toEqual({
      status: 0,
      stdout: "",
      stderr: "",
    });
  });
});

describeWith(["promtool"], "issuers' metrics", () => {
  it("tell a dead provider from a live one, and pass promtool's check", async () => {
    const [dead, alive] = await Promise.all([startIssuer(), startIssuer()]);
    dead.outage = replies.reset;
    const issuers = [dead, alive].map(({ url }, index) => ({ issuer: url, audiences: ["shop"], prefix: `p${index}:` }));
    const policy = { "issuers.yaml": stringify({ issuers }), "rules.spoc": "(http GET /orders (subject))" };
    const sidecar = await startSidecar({ policy });
    const samples = async ({ url }: TestIssuer) =>
      Object.fromEntries(
        [...(await sidecar.metrics()).matchAll(/^spocp_issuer_(\w+)\{issuer="(.*)"\} (.*)$/gm)]
          .filter(([, , label]) => label === url)
          .map(([, name, , value]) => [name, Number(value)]),
      );

    await expect.poll(() => samples(alive)).toEqual({ keys_available: 1, keys_stale: 0, key_errors_total: 0 });
    await expect.poll(async () => (await samples(dead)).key_errors_total).toBeGreaterThan(0);
    expect(await samples(dead)).toMatchObject({ keys_available: 0, keys_stale: 0 });
    const checked = await runCommand(toolPath("promtool"), ["check", "metrics"], { input: await sidecar.metrics() });
    expect(checked).toEqual({ status: 0, stdout: "", stderr: "" });
  });
});
