import { describe, expect, it } from "vitest";
import { MAX_WAITING, queued } from "../../src/identity/keys/signature-queue.js";
import { claimsOf, jwtKey, replies, startIssuer } from "../support/issuer.js";
import { POLICY, post, question, served, sha256 } from "./served.js";

const withResource = (json: string) => JSON.stringify(question("a", { resource: 0 })).replace(":0", `:${json}`);

describe("evaluation", () => {
  it("explains a denial, and echoes the request's id byte for byte", async () => {
    const { ask, decisions } = await served();
    const body = withResource('{"type":"doc","id":"a","properties":{"locked":true}}');
    const { json, headers } = await ask("evaluation", body, { "x-request-id": "r\u00e5" });
    expect(json).toEqual({
      decision: false,
      context: {
        id: decisions[0]?.id,
        reason_admin: { reason: "denied_by_rule", rule: "locked" },
        reason_user: { message: "It is locked." },
      },
    });
    expect(headers.get("x-request-id")).toBe("r\u00e5");
  });

  it.each([
    ['{"type":"doc","id":"x","properties":{"serial":9007199254740993}}', true],
    ['{"type":"doc","id":"x","properties":{"serial":9007199254740992}}', false],
    ['{"type":"doc","id":"x","properties":{"__proto__":{"owner":"ann"}}}', false],
    ['{"type":"doc","id":"x) (owner ann"}', false],
    ['{"type":"http","id":"GET"}', false],
    ['{"type":"obo","id":"x"}', false],
    ['{"type":"doc","id":"a","properties":null}', true],
  ])("decides %s as %s", async (resource, decision) => {
    expect((await (await served()).ask("evaluation", withResource(resource))).json.decision).toBe(decision);
  });

  it("takes no group from a caller", async () => {
    const subject = { type: "user", id: "eve", properties: { group: "staff" } };
    expect((await (await served()).ask("evaluation", question("a", { subject }))).json.decision).toBe(false);
  });

  it.each(
    [
      ["resource.id must be a string", withResource('{"type":"doc","id":1}'), 400],
      ["resource.id must be a string", withResource('{"type":"doc","id":1.10}'), 400],
      ["properties must be an object", withResource('{"type":"doc","id":"a","properties":1.10}'), 400],
      ["repeats a key", withResource('{"type":"doc","id":"d","id":"a"}'), 400],
      ["not valid Unicode", withResource('{"type":"doc","id":"\\ud800"}'), 400],
      ["not valid UTF-8", Buffer.from([0x7b, 0xff, 0x7d]), 400],
      ["nests deeper", withResource("[".repeat(100)), 400],
      ["empty", "", 400],
      ["at most 4194304 bytes", " ".repeat(4 * 1024 * 1024 + 1), 413],
    ].map(([cause, body, status]) => ({ cause, body, status })),
  )("refuses: $cause", async ({ cause, body, status }) => {
    const { ask, decisions } = await served();
    expect(await ask("evaluation", body)).toMatchObject({ status, text: expect.stringContaining(String(cause)) });
    expect(decisions).toMatchObject([{ reason: "invalid_request", status }]);
  });

  it("answers 503 without an epoch, and names wrong paths, methods and types", async () => {
    const { ask, base } = await served({}, null);
    expect(await ask("evaluation", question())).toMatchObject({
      status: 503,
      text: expect.stringContaining("not_ready"),
    });
    expect((await ask("search/action", question())).status).toBe(503);
    expect((await ask("evaluation", question(), { "content-type": "text/plain" })).status).toBe(400);
    expect((await ask("nothing", question())).status).toBe(404);
    expect((await fetch(`${base}/access/v1/evaluation`)).headers.get("allow")).toBe("POST");
  });
});

describe("a batch", () => {
  it.each([
    ["execute_all", [true, false, true]],
    ["deny_on_first_deny", [true, false]],
    ["permit_on_first_permit", [true]],
  ])("follows %s", async (evaluations_semantic, expected) => {
    const body = question("a", {
      options: { evaluations_semantic },
      evaluations: [{}, { resource: { type: "doc" } }, {}],
    });
    const { json } = await (await served()).ask("evaluations", body);
    expect(json.evaluations).toMatchObject(expected.map((decision) => ({ decision })));
  });

  it.each([
    ["execute_all", undefined],
    ["deny_on_first_deny", "deny"],
    ["permit_on_first_permit", "allow"],
  ] as const)("under %s decides as the library does with stopAt %s", async (evaluations_semantic, stopAt) => {
    const { ask, authorizer } = await served();
    for (const ids of [
      ["a", "b", "d", "c"],
      ["d", "d", "a", "d"],
      ["", "a"],
      ["a", "", "a"],
    ]) {
      const evaluations = ids.map((id) => question(id));
      const { json } = await ask("evaluations", { evaluations, options: { evaluations_semantic } });
      const decisions = await authorizer.evaluateBatch(evaluations, { stopAt });
      expect(json.evaluations.map(({ context }) => context.reason_admin)).toEqual(
        decisions.map(({ reason, rule }) => ({ reason, rule })),
      );
    }
  });

  it("takes 1,000 items, and refuses past its limits", async () => {
    const { ask } = await served();
    const batch = (length: number, more = {}) =>
      ask("evaluations", question("a", { evaluations: Array(length).fill({}), ...more }));
    expect((await batch(1000)).json.evaluations).toHaveLength(1000);
    expect((await batch(10_001)).text).toContain("at most 10000");
    expect((await batch(1000, { context: { wide: Array(3000).fill(1) } })).text).toContain("inherit at most");
    expect((await batch(1, { options: { evaluations_semantic: "any" } })).status).toBe(400);
  });
});

describe("pages", () => {
  it("go on at another replica, for the same request only", async () => {
    const [one, other] = [await served(), await served()];
    const first = await one.ask("search/resource", question("a", { context: { x: 1, y: 2 }, page: { limit: 2 } }));
    const follow = (page = {}, context: object = { y: 2, x: 1 }) =>
      other.ask("search/resource", question("z", { context, page: { token: first.json.page.next_token, ...page } }));
    expect((await follow()).json).toEqual({ page: { next_token: "", count: 1 }, results: [{ type: "doc", id: "c" }] });
    for (const refused of [follow({ limit: 3 }), follow({}, { x: 2 }), follow({ token: "e30" }), follow({ token: 7 })])
      expect((await refused).status).toBe(400);
  });

  it("never loop on a limit of 0", async () => {
    const { ask } = await served();
    const page = (given: object) => ask("search/resource", question("a", { page: given }));
    const { json } = await page({ limit: 0 });
    expect(json.results).toEqual([]);
    expect((await page({ token: json.page.next_token })).json.page).toEqual({ next_token: "", count: 3 });
    expect((await page({ token: json.page.next_token, limit: 0 })).status).toBe(400);
  });
});

describe("discovery", () => {
  it("names the public URL, and serves its path", async () => {
    const { base } = await served({ url: "https://pdp.example/t/" });
    expect(await (await fetch(`${base}/.well-known/authzen-configuration/t`)).json()).toMatchObject({
      policy_decision_point: "https://pdp.example/t",
      search_action_endpoint: "https://pdp.example/t/access/v1/search/action",
      action_search_endpoint: "https://pdp.example/t/access/v1/search/action",
    });
    expect((await post(`${base}/t/access/v1/evaluation`, question())).json.decision).toBe(true);
  });
});

describe("callers", () => {
  it("need a secret or a JWT with the scope", async () => {
    const key = await jwtKey("k");
    const iss = "https://id.example";
    const { ask } = await served(
      { auth: undefined },
      {
        ...POLICY,
        clients: { "my app": { secretSha256: sha256("s+:t") } },
        issuers: [{ issuer: iss, audiences: ["shop"], jwks: { keys: [key.jwk] } }],
      },
    );
    const basic = (text: string) => `Basic ${btoa(text)}`;
    const jwt = async (claims: object) =>
      `Bearer ${await key.sign(claimsOf(iss, { scope: "x access_evaluation", ...claims }))}`;
    for (const authorization of [basic("my app:s+:t"), basic("my+app:s%2B%3At"), "bearer s+:t", await jwt({})])
      expect((await ask("evaluation", question(), { authorization })).status, authorization).toBe(200);
    const bad = [basic("my app:"), basic("other:s+:t"), basic("%:%"), "Basic !", "Bearer", `Bearer ${sha256("s+:t")}`];
    for (const authorization of [
      ...bad,
      "",
      await jwt({ scope: "x" }),
      await jwt({ aud: "x" }),
      await jwt({ exp: 1 }),
      await jwt({ act: { sub: "agent" } }),
    ]) {
      const { status, headers } = await ask("evaluation", "not JSON", { authorization });
      expect([status, headers.get("www-authenticate")], authorization).toEqual([
        401,
        'Bearer realm="authzen", Basic realm="authzen"',
      ]);
    }
  });

  async function withIssuer(issuer, options = {}) {
    const { ask } = await served(
      { auth: "required", ...options },
      {
        ...POLICY,
        clients: { alice: { secretSha256: sha256("secret") } },
        issuers: [{ issuer: issuer.url, audiences: ["shop"] }],
      },
    );
    const statusWith = async (token: string) =>
      (await ask("evaluation", question(), { authorization: `Bearer ${token}` })).status;
    return { statusWith, token: await issuer.token({ scope: "access_evaluation" }) };
  }

  it("get a 503 while their issuer's keys cannot be had", async () => {
    const issuer = await startIssuer();
    issuer.outage = replies.status(500);
    const { statusWith, token } = await withIssuer(issuer);
    expect([await statusWith(token), await statusWith("secret")]).toEqual([503, 200]);
  });

  it("get a 503 while too many new tokens wait", async () => {
    const { statusWith, token } = await withIssuer(await startIssuer());
    await expect.poll(() => statusWith(`${token.slice(0, token.lastIndexOf("."))}.AAAA`)).toBe(401);
    let release = () => {};
    const held = new Promise<void>((resolve) => {
      release = resolve;
    });
    const filling = Array.from({ length: MAX_WAITING.jwt }, () => queued("jwt", () => held));
    const whileFull = await statusWith(token).finally(release);
    await Promise.all(filling);
    expect([whileFull, await statusWith(token)]).toEqual([503, 200]);
  });

  it("can be told apart when a token's subject has a client's name", async () => {
    const [issuer, calls] = [await startIssuer(), [] as unknown[]];
    const onDecision = (_, { caller, callerIssuer }) => calls.push([caller, callerIssuer]);
    const { statusWith, token } = await withIssuer(issuer, { onDecision });
    await statusWith("secret");
    await expect.poll(() => statusWith(token)).toBe(200);
    expect(calls).toEqual([
      ["alice", undefined],
      ["alice", issuer.url],
    ]);
  });

  it("must be possible, and options spelt right", async () => {
    await expect(served({ auth: "required" })).rejects.toThrow("keygen --client");
    await expect(served({ hooks: { evaluate() {} } as object })).rejects.toThrow("evaluate is not an option");
    await expect(served({}, { clients: { a: { secretSha256: sha256("") } } })).rejects.toThrow("empty secret");
  });
});
