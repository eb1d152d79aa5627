import { describe, expect, it } from "vitest";
import { Authorizer } from "../../src/index.js";
import { checkFiles, codesIn, STRICT } from "../support/findings.js";
import { providerNamed } from "../support/policy.js";

const ID = "https://id.example";
const MESH = "spiffe://mesh/api";
const issuer = (name: string, prefix: string) => ({ issuer: name, audiences: ["shop"], prefix });
const KC = { issuers: [issuer(ID, "kc:")] };
const CORP = { providers: { corp: providerNamed("corp").entry } };

function policy(rules: string, data: object, test: object) {
  const tests = [{ name: "t", request: "GET /", ...test }];
  return { "rules.spoc": rules, "data.json": JSON.stringify({ ...data, tests }) };
}

/** What the tests earn: findings about the data are not at issue. */
async function found(files: Record<string, string>) {
  return (await codesIn(files)).filter((code) =>
    /^(outdated-test|impossible-caller|accidental-pass|the test)/.test(code),
  );
}

describe.each([
  ["(http (subject (scope a)))", KC, { as: "kc:alice", claims: { scope: "a b" } }, "allow"],
  ["(http (subject (scope a)))", KC, { as: "kc:alice", claims: { scp: ["a"] } }, "allow"],
  ["(http (subject (scope a)))", {}, { as: "alice", claims: { scope: "a b" } }, "allow"],
  [`(http (subject (issuer ${ID})))`, KC, { as: "kc:alice" }, "allow"],
  ["(http (subject (issuer corp)))", CORP, { as: "alice" }, "allow"],
  ["(http (subject (claim (sub alice) (aud shop))))", KC, { as: "kc:alice" }, "allow"],
  ["(http (header (authorization)))", KC, { as: "kc:alice" }, "allow"],
  ["(http (subject))", KC, { as: "kc:alice", claims: { act: { sub: "bot" } } }, "deny"],
  ["(http (subject))", { ...KC, settings: { peer: "actor" } }, { as: "kc:alice", principal: MESH }, "deny"],
  [`(http (source (principal ${MESH})))`, { settings: { peer: "subject" } }, { as: MESH }, "allow"],
])("%s with %j and %j", (rules, data, caller, served) => {
  const outdated = policy(rules, data, { ...caller, expect: served === "allow" ? "deny" : "allow" });

  it(`is served as ${served}`, async () => {
    expect(await codesIn({ ...policy(rules, data, { ...caller, expect: served }), ...STRICT })).toEqual([]);
  });

  it("still loads with the test that used to pass, unless it is strict", async () => {
    expect((await checkFiles(outdated)).diagnostics).toMatchObject([{ severity: "warning", code: "outdated-test" }]);
    const { schedule, diagnostics } = await checkFiles({ ...outdated, ...STRICT });
    expect(diagnostics).toMatchObject([{ severity: "error", code: "outdated-test" }]);
    expect(schedule).toBeUndefined();
  });
});

describe("a test that fails", () => {
  it.each([
    ["both ways", { as: "kc:bob", expect: "allow" }],
    ["with a key that no earlier release had", { as: "kc:alice", expect: "deny", status: 403 }],
  ])("%s is an error", async (_how, test) => {
    const { diagnostics } = await checkFiles(policy("(http (subject (claim (sub alice))))", KC, test));
    expect(diagnostics).toMatchObject([{ severity: "error", message: expect.stringContaining('"t" fails') }]);
  });

  it("for one of the signers that share its prefix names that signer", async () => {
    const data = { issuers: [issuer(ID, ""), issuer("https://b.example", "")] };
    const rules = `(http (subject (issuer ${ID})))`;
    expect(await found(policy(rules, data, { as: "al", expect: "allow" }))).toEqual([
      expect.stringContaining("with a token of https://b.example"),
    ]);
    for (const caller of [{ as: { id: "al", issuer: ID } }, { as: "al", claims: { iss: ID } }])
      expect(await found(policy(rules, data, { ...caller, expect: "allow" }))).toEqual([]);
  });
});

describe("an impossible caller", () => {
  it("without the prefix is decided as the token's subject would be", async () => {
    const data = { ...KC, groups: { subject: { staff: ["alice"] } } };
    const tried = (result: string) =>
      found(policy("(http (subject (group staff)))", data, { as: "alice", expect: result }));
    expect(await tried("deny")).toEqual(["impossible-caller"]);
    expect(await tried("allow")).toEqual(["outdated-test", "impossible-caller"]);
  });

  it.each([
    [KC, { as: "kc:al", claims: { sub: "bo" } }],
    [KC, { as: "kc:al", via: ["bot"] }],
    [KC, { as: { id: "kc:al", type: "robot" } }],
    [KC, { as: { id: "kc:al", properties: { desk: 4 } } }],
    [KC, { as: MESH }],
    [KC, { as: "kc:al", headers: { "x-on-behalf-of": "token" } }],
    [KC, { as: "kc:al", request: "TCP" }],
    [CORP, { as: "al", scopes: ["read"] }],
    [{ settings: { peer: "subject" } }, { as: "al" }],
    [{ settings: { peer: "subject" } }, { as: MESH, principal: "spiffe://mesh/other" }],
    [{ settings: { peer: "subject", gateways: [MESH] } }, { as: MESH }],
  ])("is found under %j in %j", async (data, caller) => {
    expect(await found(policy("(http) (tcp) (obo)", data, { ...caller, expect: "allow" }))).toEqual([
      "impossible-caller",
    ]);
  });

  it.each([
    [{}, { as: "al", via: [MESH] }],
    [
      { ...CORP, issuers: [issuer(ID, "")] },
      { as: "al", scopes: ["read"] },
    ],
    [
      { ...KC, settings: { peer: "actor" } },
      { as: "kc:al", via: [MESH] },
    ],
  ])("is not found under %j in %j", async (data, caller) => {
    expect(await found(policy("(http) (obo)", data, { ...caller, expect: "allow" }))).toEqual([]);
  });

  it("is not found in a question about a resource, whose subject stays as written", async () => {
    const request = { action: "read", resource: { type: "doc", id: 1 } };
    const test = { request, as: "alice", claims: { act: { sub: "bot" } }, expect: "allow" };
    expect(await codesIn(policy("(doc (subject (id alice)))", KC, test))).toEqual([]);
  });
});

describe.each([
  ["invalid_request", KC, { request: "GET //admin" }],
  ["token_malformed", KC, { headers: { authorization: "Bearer x" } }],
  ["token_expired", KC, { as: "kc:al", claims: { exp: 1 } }],
  ["token_wrong_audience", KC, { as: "kc:al", claims: { aud: "other" } }],
  ["token_unknown_provider", KC, { as: { id: "kc:al", issuer: "https://other.example" } }],
  ["delegation_denied", { ...KC, settings: { peer: "actor" } }, { as: "kc:al" }],
  ["not_ready", { epochs: [{ activeTime: "2020-01-01T00:00:00Z" }] }, { at: "2019-01-01T00:00:00Z" }],
])("a denial for %s", (reason, data, test) => {
  it("passes by accident, unless the test names it", async () => {
    expect(await found(policy("(http)", data, { ...test, expect: "deny" }))).toEqual(["accidental-pass"]);
    expect(await found(policy("(http)", data, { ...test, expect: "deny", reason }))).toEqual([]);
  });
});

describe("a finding of a test", () => {
  const test = { name: "t", request: "GET //", expect: "deny" };

  it("can be ignored, and an ignore that accepts nothing is reported", async () => {
    const ignore = ["accidental-pass"];
    expect(await codesIn({ ...policy("(http)", { ignore }, test), ...STRICT })).toEqual([]);
    expect(await codesIn(policy("(http)", { ignore }, { ...test, status: 400 }))).toEqual(["unused-ignore"]);
  });

  it("is a warning to a program, and refuses its strict epoch", async () => {
    const definition = { rules: "(http)", tests: [test] };
    const authorizer = new Authorizer();
    expect(await authorizer.update(definition)).toMatchObject({ warnings: [{ code: "accidental-pass" }] });
    await expect(authorizer.update({ ...definition, settings: { strict: true } })).rejects.toMatchObject({
      diagnostics: [{ code: "accidental-pass", severity: "error" }],
    });
  });
});

describe("a test of the answer", () => {
  const RULES = `(allow a (http GET /) (set-header x-tier gold)) (deny d (http GET /hidden) (status 404))
    (allow db (tcp (destination (ip 2001:db8::7) (port 5432)) (sni db.example)))`;

  it.each([
    { expect: "allow", status: 200, setHeaders: { "X-Tier": "gold", "x-spocp-subject": null } },
    { request: "GET /hidden", expect: "deny", status: 404 },
    { request: "TCP", destination: "[2001:db8::7]:5432", sni: "db.example", expect: "allow" },
    { request: "TCP", destination: "[2001:db8::7]:5433", sni: "db.example", expect: "deny" },
  ])("passes: %j", async (test) => {
    expect(await codesIn(policy(RULES, {}, test))).toEqual([]);
  });

  it.each([
    [{ request: "GET /hidden", expect: "deny", status: 403 }, /expected deny \(HTTP 403\), but .*\(HTTP 404\)/],
    [{ expect: "allow", setHeaders: { "x-tier": "tin" } }, /x-tier to be "tin", but it is "gold"/],
    [{ expect: "allow", setHeaders: { "x-tier": null } }, /x-tier to be unset, but it is "gold"/],
    [{ expect: "allow", setHeaders: { "x-other": "a" } }, /x-other to be "a", but it is unset/],
    [{ expect: "deny", setHeaders: {} }, /a denial sets no headers/],
    [{ expect: "deny", status: "teapot" }, /expected an HTTP status/],
    [{ expect: "deny", destination: "db:5432" }, /not an address and a port/],
    [{ expect: "deny", destination: "10.0.0.1:70000" }, /not an address and a port/],
    [{ expect: "deny", sni: "a" }, /sni is for TCP/],
    [{ expect: "deny", request: "TCP", body: "a" }, /no headers or body/],
    [{ expect: "deny", request: "TCP 10.0.0.1:80" }, /TCP stands alone/],
  ])("fails: %j", async (test, message) => {
    expect(await codesIn(policy(RULES, {}, test))).toEqual([expect.stringMatching(message)]);
  });
});

it("still loads a test whose empty process tag used to hide its process", async () => {
  const tried = (expected: string) =>
    checkFiles(policy("(http GET / (process p))", {}, { tags: { process: "" }, process: "p", expect: expected }));
  expect((await tried("deny")).diagnostics).toMatchObject([{ severity: "warning", code: "outdated-test" }]);
  expect((await tried("allow")).diagnostics).toEqual([]);
});
