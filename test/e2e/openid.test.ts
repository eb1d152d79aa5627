import { join } from "node:path";
import { expect, it } from "vitest";
import { stringify } from "yaml";
import { startStack } from "../support/envoy.js";
import { tempDirectory } from "../support/files.js";
import { describeWith } from "../support/tools.js";
import { CLIENT_ID, SHOP, startOpenIdProvider } from "./openid-provider.js";
import { createPrivateCa } from "./private-ca.js";
import { withToken } from "./signer.js";

async function startBehindProvider({ trustsCa }: { trustsCa: boolean }) {
  const tls = await (await createPrivateCa()).server();
  const provider = await startOpenIdProvider(tls);
  const stack = await startStack({
    policy: {
      "issuers.yaml": stringify({ issuers: [{ issuer: provider.issuer, audiences: [SHOP] }] }),
      "rules.spoc": "(http GET /orders (subject (scope orders:read)))",
    },
    env: { NODE_EXTRA_CA_CERTS: trustsCa ? join(tempDirectory({ "ca.pem": tls.ca }), "ca.pem") : undefined },
  });
  // A request waits only briefly for the first fetch of keys, which a busy machine may take longer to end.
  await expect.poll(stack.sidecar.metrics).toMatch(/^spocp_issuer_(keys_available|key_errors_total)\S* [1-9]/m);
  const askWith = async (grant: { scope?: string; audience?: string }) =>
    stack.send("/orders", withToken(await provider.accessToken(grant)));
  return { ...stack, provider, askWith };
}

describeWith(["envoy"], "access tokens of an OpenID provider with a private CA", () => {
  it("pass Envoy by their scope and audience", async () => {
    const { askWith, send } = await startBehindProvider({ trustsCa: true });
    const allowed = await askWith({ scope: "orders:write orders:read" });
    expect(allowed).toMatchObject({ status: 200, delivered: { headers: { "x-spocp-subject": CLIENT_ID } } });

    expect(await askWith({ scope: "orders:write" })).toMatchObject({
      status: 403,
      denial: { error: "no_matching_rule" },
    });
    expect(await askWith({ scope: "orders:read", audience: "https://other.example" })).toMatchObject({
      status: 401,
      headers: { "www-authenticate": expect.stringContaining("invalid_token") },
      denial: { error: expect.stringMatching(/^token_.*audience/) },
    });
    expect(await send("/orders")).toMatchObject({ status: 401, denial: { error: "unauthenticated" } });
  });

  it("get 503 without NODE_EXTRA_CA_CERTS, and the log blames the certificate", async () => {
    const { askWith, sidecar, provider } = await startBehindProvider({ trustsCa: false });
    const answer = await askWith({ scope: "orders:read" });
    expect(answer).toMatchObject({ status: 503, denial: { error: "keys_unavailable" } });
    expect((await sidecar.waitForLog({ issuer: provider.issuer })).error).toMatch(/certificate/);
    expect((await sidecar.waitForLog({ id: answer.denial?.id })).detail).toMatch(/certificate/);
    expect(provider.fetched).toEqual([]);
  });
});
