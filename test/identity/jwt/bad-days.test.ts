import { describe, expect, it } from "vitest";
import { jwtKey, replies, startIssuer } from "../../support/issuer.js";
import { eventually } from "../../support/waiting.js";
import { skip, verifierOf, withHeader } from "./setup.js";

async function warmIssuer(options = {}) {
  const issuer = await startIssuer();
  const sidecar = verifierOf([{ issuer: issuer.url }], options);
  const token = await issuer.token();
  expect(await sidecar.ask(token)).toBe("alice");
  issuer.requests.length = 0;
  return { issuer, token, ...sidecar };
}

describe("a provider's bad days", () => {
  it("fetches keys ahead of need, and keeps them while their source stays", async () => {
    const issuer = await startIssuer();
    const { verifier, reload, ask } = verifierOf([{ issuer: issuer.url }]);
    await eventually(() => expect(verifier.keyStatus()[0]?.hasKeys).toBe(true));
    issuer.outage = replies.status(500);
    issuer.requests.length = 0;
    reload([{ issuer: issuer.url, prefix: "a:" }]);
    expect(await ask(issuer.token())).toBe("a:alice");
    expect(issuer.requests).toEqual([]);
    reload([{ issuer: issuer.url, jwksUri: issuer.jwksUri }]);
    expect(await ask(issuer.token())).toBe("keys_unavailable");
    reload([]);
    expect(verifier.keyStatus()).toEqual([]);
  });

  it("lets neither a dead provider nor a request that waits for it delay another", async () => {
    const [dead, alive] = [await startIssuer(), await startIssuer()];
    dead.outage = replies.hang;
    const { ask, verifier } = verifierOf([{ issuer: dead.url }, { issuer: alive.url }]);
    const waiting = ask(await dead.token());
    expect(await Promise.race([waiting, ask(alive.token())])).toBe("alice");
    verifier.prepare([]);
    expect(await waiting).toBe("keys_unavailable");
  });

  it("passes the very requests that bring a new kid, with one fetch", async () => {
    const { issuer, ask } = await warmIssuer();
    const next = await jwtKey("second");
    issuer.keys.push(next);
    const token = await issuer.token({}, next);
    expect(await Promise.all([ask(token), ask(token), ask(token)])).toEqual(["alice", "alice", "alice"]);
    expect(issuer.requests).toEqual(["/jwks"]);
  });

  it("follows a rotation of a key without a kid", async () => {
    const { issuer, ask } = await warmIssuer();
    const next = await jwtKey(undefined);
    issuer.keys = [next];
    expect(await ask(issuer.token({}, next))).toBe("alice");
  });

  it("fetches once per cool-down for 1,000 random kids", async () => {
    const { issuer, token, ask } = await warmIssuer({ cooldownMs: 60_000 });
    const forged = Array.from({ length: 1000 }, (_, at) => withHeader(token, { alg: "ES256", kid: `k${at}` }));
    const answers = await Promise.all(forged.slice(500).map((text) => ask(text)));
    for (const text of forged.slice(0, 500)) answers.push(await ask(text));
    expect(new Set(answers)).toEqual(new Set(["token_unknown_key"]));
    expect(issuer.requests).toEqual(["/jwks"]);
    skip(60_000);
    await ask(forged[0]);
    expect(issuer.requests).toEqual(["/jwks", "/jwks"]);
  });

  it.each([0, 1])("stops a cached token once its key has left a set that keeps %i others", async (others) => {
    const { issuer, token, ask } = await warmIssuer({ refreshMs: 100 });
    issuer.keys = [await jwtKey("second")].slice(0, others);
    await eventually(async () => expect(await ask(token)).toBe("token_unknown_key"));
  });

  it("serves known keys through an outage for the stated time, and recovers unasked", async () => {
    const { issuer, token, ask, verifier } = await warmIssuer({ refreshMs: 100 });
    issuer.outage = replies.reset;
    await eventually(() => expect(verifier.keyStatus()[0]).toMatchObject({ isStale: true, hasKeys: true }));
    expect(verifier.keyStatus()[0]?.fetchErrors).toBeGreaterThan(0);
    skip(3_500_000);
    expect([await ask(token), await ask(issuer.token({ sub: "bob" }))]).toEqual(["alice", "bob"]);
    expect(await ask(withHeader(token, { alg: "ES256", kid: "new" }))).toBe("keys_unavailable");
    skip(101_000);
    expect(await ask(token)).toBe("keys_unavailable");
    issuer.outage = undefined;
    await eventually(() => expect(verifier.keyStatus()[0]?.hasKeys).toBe(true));
    expect(await ask(token)).toBe("alice");
  });

  it("gives up waiting for a hanging provider long before the fetch does", async () => {
    const issuer = await startIssuer();
    issuer.outage = replies.hang;
    const { ask } = verifierOf([{ issuer: issuer.url }], { waitMs: 50, timeoutMs: 600_000 });
    expect(await ask(issuer.token())).toBe("keys_unavailable");
  });

  it("does not ask a failing provider again for each request", async () => {
    const issuer = await startIssuer();
    issuer.outage = replies.status(500);
    const { ask } = verifierOf([{ issuer: issuer.url, jwksUri: issuer.jwksUri }], { retryMs: 60_000 });
    const token = await issuer.token();
    for (let count = 0; count < 50; count++) expect(await ask(token)).toBe("keys_unavailable");
    expect(issuer.requests).toEqual(["/jwks"]);
  });

  describe.each(["/.well-known/openid-configuration", "/jwks"])("nonsense at %s", (path) => {
    it.each([
      ["HTML", replies.text("<html>"), /not JSON/],
      ["null", replies.json(null), /not a JSON object/],
      ["{}", replies.json({}), /names no issuer|no list of keys/],
      ["a huge body", replies.json({ keys: [], pad: "x".repeat(2_000_000) }), /is over \d+ bytes/],
      ["an endless body", replies.endless, /is over \d+ bytes/],
      ["a redirect", replies.status(302, { location: "/elsewhere" }), /redirects are not followed/],
      ["another issuer", replies.json({ issuer: "urn:other", jwks_uri: "/jwks" }), /"urn:other"|no list of keys/],
    ])("logs the cause of %s, and allows nothing", async (_, reply, cause) => {
      const issuer = await startIssuer();
      issuer.routes.set(path, reply);
      const { ask, errors } = verifierOf([{ issuer: issuer.url }]);
      expect(await ask(issuer.token())).toBe("keys_unavailable");
      expect(errors[0]).toMatch(cause);
      expect(issuer.requests).not.toContain("/elsewhere");
    });
  });
});
