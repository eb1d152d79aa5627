import { expect, it } from "vitest";
import { stringify } from "yaml";
import { startStack } from "../support/envoy.js";
import { writeFiles } from "../support/files.js";
import { jwtKey, replies, startIssuer, type TestIssuer } from "../support/issuer.js";
import { withoutTimeouts } from "../support/process-clock.js";
import { type Sidecar, startSidecar } from "../support/sidecar.js";
import { describeWith } from "../support/tools.js";
import { withToken } from "./signer.js";

const policyFor = (...providers: TestIssuer[]) => ({
  "issuers.yaml": stringify({
    issuers: providers.map(({ url }, index) => ({ issuer: url, audiences: ["shop"], prefix: `p${index}:` })),
  }),
  "rules.spoc": "(http GET /orders (subject))",
});

/** A request waits only briefly for keys, which a busy machine may take longer to fetch. */
const keysArrive = (sidecar: Sidecar, { url }: TestIssuer) =>
  expect.poll(() => sidecar.metric("spocp_issuer_keys_available", { issuer: url })).toBe(1);

const UNAVAILABLE = { status: 503, denial: { error: "keys_unavailable" } };

describeWith(["envoy"], "issuers of a running sidecar", () => {
  // Envoy's own 503 has no reason, so `keys_unavailable` also shows that envoy.yaml outwaits the sidecar.
  it.each(["reset", "hang"] as const)("a provider whose connections %s holds up only its own tokens", async (fault) => {
    const [dead, alive] = await Promise.all([startIssuer(), startIssuer()]);
    const [stranded, good] = await Promise.all([dead.token(), alive.token()]);
    dead.outage = replies[fault];
    const { sidecar, send } = await startStack({ policy: policyFor(dead, alive) });

    expect((await fetch(`http://${sidecar.admin}/readyz`)).status).toBe(200);
    await keysArrive(sidecar, alive);
    const answers = await Promise.all([send("/orders", withToken(stranded)), send("/orders", withToken(good))]);
    expect(answers).toMatchObject([UNAVAILABLE, { status: 200 }]);
    expect((await fetch(`http://${sidecar.admin}/readyz`)).status).toBe(200);
  });

  it("answers within Envoy's timeout when every token of a chain waits for another provider", async () => {
    const providers = await Promise.all(Array.from({ length: 4 }, () => startIssuer()));
    for (const provider of providers) provider.outage = replies.hang;
    const [caller = "", ...others] = await Promise.all(providers.map(({ token }) => token()));
    const { send } = await startStack({ policy: policyFor(...providers) });
    const headers = { ...withToken(caller).headers, "x-on-behalf-of": others.join(", ") };
    expect(await send("/orders", { headers })).toMatchObject(UNAVAILABLE);
  });

  it("goes on with known keys when their provider dies, and counts the failure", async () => {
    const provider = await startIssuer();
    const { sidecar, send } = await startStack({ policy: policyFor(provider) });
    const metric = (name: string) => sidecar.metric(`spocp_issuer_${name}`, { issuer: provider.url });
    await expect.poll(() => metric("keys_available")).toBe(1);

    provider.outage = replies.reset;
    // An unknown key makes the sidecar ask the provider again.
    const rotated = await send("/orders", withToken(await provider.token({}, await jwtKey("second"))));
    expect(rotated).toMatchObject(UNAVAILABLE);
    expect((await send("/orders", withToken(await provider.token()))).status).toBe(200);
    expect(await metric("key_errors_total")).toBeGreaterThan(0);
    // They turn stale only once their refresh is due.
    expect([await metric("keys_available"), await metric("keys_stale")]).toEqual([1, 0]);
  });

  it("fetches keys ahead of need, and keeps them across a reload", async () => {
    const provider = await startIssuer();
    const { sidecar, send } = await startStack({ policy: policyFor(provider) });
    await keysArrive(sidecar, provider);
    const fetched = [...provider.requests];
    expect(fetched).toContain("/jwks");

    writeFiles(sidecar.policyDirectory, { "rules.spoc": "(http GET /invoices (subject))" });
    await expect.poll(() => sidecar.metric("spocp_reloads_total", { result: "ok" })).toBeGreaterThan(0);
    expect((await send("/invoices", withToken(await provider.token()))).status).toBe(200);
    expect(provider.requests).toEqual(fetched);
  });

  it("logs no part of any token, good or bad", async () => {
    const [known, dead, unknown] = await Promise.all([startIssuer(), startIssuer(), startIssuer()]);
    const good = await known.token();
    const foreign = await unknown.token();
    const tokens = [
      good,
      await known.token({ aud: "other" }),
      good.replace(/[^.]+$/, foreign.split(".")[2] ?? ""),
      good.replace(/\.[^.]+$/, ""),
      foreign,
      await dead.token(),
    ];
    dead.outage = replies.reset;
    const { sidecar, send } = await startStack({ policy: policyFor(known, dead), args: ["--decision-log", "all"] });
    await keysArrive(sidecar, known);

    const statuses = [];
    for (const token of tokens) {
      const headers = { ...withToken(token).headers, cookie: `session=${token}` };
      statuses.push((await send(`/orders?access_token=${token}`, { headers })).status);
      await send("/orders", { headers: { ...withToken(good).headers, "x-on-behalf-of": token } });
    }
    expect(statuses).toEqual([200, 401, 401, 401, 401, 503]);

    const { stdout, stderr } = await sidecar.stop();
    expect(sidecar.logs.filter(({ msg }) => msg === "decision")).toHaveLength(2 * tokens.length);
    const pieces = tokens.flatMap((token) => token.match(/[^.]{12}/g) ?? []);
    expect(pieces.filter((piece) => (stdout + stderr).includes(piece))).toEqual([]);
  });
});

it("serves, and exits on SIGTERM, without waiting for a key fetch that hangs", async () => {
  const provider = await startIssuer();
  provider.outage = replies.hang;
  const sidecar = await startSidecar({ policy: policyFor(provider), env: withoutTimeouts() });
  await expect.poll(() => provider.requests.length).toBeGreaterThan(0);
  expect((await fetch(`http://${sidecar.admin}/readyz`)).status).toBe(200);

  expect(await sidecar.stop()).toMatchObject({ status: 0, stderr: "" });
  // Neither step waited for the fetch to fail, which would be logged.
  expect(sidecar.logs.filter(({ issuer }) => issuer === provider.url)).toEqual([]);
});
