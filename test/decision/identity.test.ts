import { describe, expect, it } from "vitest";
import { Authorizer } from "../../src/authorizer/authorizer.js";
import { Schedule } from "../../src/policy/schedule.js";
import { toHttpRequest } from "../../src/request/http/description.js";
import { epochOf, policyOf, providerNamed } from "../support/policy.js";

const corp = providerNamed("corp");
const bearer = (token: string, onBehalfOf?: string[]) => ({
  headers: { authorization: `Bearer ${token}`, "x-on-behalf-of": onBehalfOf?.join(", ") },
});
const chainOf = (caller: string, ...others: string[]) =>
  bearer(
    corp.token(caller),
    others.map((id) => corp.token(id)),
  );

describe("tokens", () => {
  const RULES = "(http GET /public) (http GET /login) (http GET /me (subject (issuer corp)))";

  it("name the subject, and tell the backend in a form that a header can carry", async () => {
    const { ask } = await policyOf(RULES, corp.yaml);
    const headers = new Map([["x-spocp-subject", "%C3%85sa%2C%0D%0A50%25"]]);
    expect(await ask("GET /me", bearer(corp.token("Åsa,\r\n50%")))).toMatchObject({ decision: "allow", headers });
  });

  it("are asked for only where they could help", async () => {
    const { ask, authorizer } = await policyOf(RULES, corp.yaml);
    expect(await ask("GET /me")).toMatchObject({ reason: "unauthenticated", status: 401 });
    expect(await ask("GET /other", bearer(corp.token("alice")))).toMatchObject({
      reason: "no_matching_rule",
      status: 403,
    });
    expect((await authorizer.examine({ kind: "tcp" })).decision).toMatchObject({ reason: "no_matching_rule" });
    expect(await (await policyOf(RULES)).ask("GET /me")).toMatchObject({ reason: "no_matching_rule" });
  });

  it("must be good even on a public route, unless it is anonymous or no provider exists", async () => {
    const { ask } = await policyOf(
      `${RULES} (http GET /LOGIN)`,
      `${corp.yaml}settings: {anonymousRoutes: [/login/**]}`,
    );
    expect(await ask("GET /public", bearer("junk"))).toMatchObject({ reason: "token_malformed", status: 401 });
    expect(await ask("GET /LOGIN", bearer("junk"))).toMatchObject({ reason: "token_malformed" });
    expect(await ask("GET /login", bearer("junk", ["junk"]))).toMatchObject({ decision: "allow" });
    expect(await ask("GET /login", bearer(corp.token("alice")))).toMatchObject({
      decision: "allow",
      subject: undefined,
    });
    expect(await (await policyOf(RULES)).ask("GET /public", bearer("junk"))).toMatchObject({ decision: "allow" });
  });

  it.each([
    ["drops its provider", providerNamed("other").yaml, "token_unknown_provider"],
    ["re-keys its provider", providerNamed("corp").yaml, "token_invalid_signature"],
    ["bans its algorithm", `${corp.yaml}settings: {algorithms: [mldsa87]}`, "token_algorithm_not_accepted"],
  ])("stop working, though cached, with the epoch that %s", async (_name, data, reason) => {
    const { ask, authorizer } = await policyOf(RULES, corp.yaml);
    const request = bearer(corp.token("alice"));
    expect(await ask("GET /me", request)).toMatchObject({ decision: "allow" });
    authorizer.activate(Schedule.of(await epochOf(RULES, data)));
    expect(await ask("GET /me", request)).toMatchObject({ reason });
  });

  it("expire on time, though cached", async () => {
    const { ask } = await policyOf(RULES, corp.yaml);
    const request = bearer(corp.token("alice", new Date("2030-01-01T00:00:00Z")));
    expect(await ask("GET /me", { ...request, at: "2029-12-31T23:59:59Z" })).toMatchObject({ decision: "allow" });
    expect(await ask("GET /me", { ...request, at: "2030-01-01T00:00:01Z" })).toMatchObject({ reason: "token_expired" });
  });
});

describe("chains", () => {
  const RULES = `
    (allow own (http GET (* route /users/{id}) (subject (id (* ref route id)))))
    (allow bots-own-page (http GET /bot (subject (id bot))))
    (allow bot-acts (obo (actor (id bot)) (depth 1)))
    (allow helper-acts (obo (actor (id helper)) (for (id carol)) (depth 2) (http GET)))
    (deny never-for-root (obo (for (id root))) (status 404) (message no))`;

  it("are decided as the subject, once every link is allowed", async () => {
    const { ask } = await policyOf(RULES, corp.yaml);
    const headers = new Map(Object.entries({ "x-spocp-subject": "carol", "x-spocp-actors": "bot,helper" }));
    expect(await ask("GET /users/carol", chainOf("bot", "helper", "carol"))).toMatchObject({ rule: "own", headers });
  });

  it.each([
    ["lend none of the actor's rights", "GET /bot", ["bot", "carol"], { reason: "no_matching_rule" }],
    ["need an allow for the first link", "GET /users/carol", ["helper", "carol"], { reason: "delegation_denied" }],
    [
      "need an allow for the last link",
      "GET /users/dave",
      ["bot", "helper", "dave"],
      { detail: "link 2: helper may not act for dave" },
    ],
    ["show a link the final query", "POST /users/carol", ["bot", "helper", "carol"], { reason: "delegation_denied" }],
    [
      "obey a deny",
      "GET /users/root",
      ["bot", "root"],
      { reason: "delegation_denied", rule: "never-for-root", status: 404 },
    ],
  ])("%s", async (_name, line, [caller = "", ...others], expected) => {
    const { ask } = await policyOf(RULES, corp.yaml);
    expect(await ask(line, chainOf(caller, ...others))).toMatchObject({ decision: "deny", ...expected });
  });

  it("are refused when bad, however much the rules allow", async () => {
    const { ask } = await policyOf("(obo) (http)", corp.yaml);
    const reasonOf = async (request: object) => (await ask("GET /", request)).reason;
    expect(await reasonOf(chainOf("a", ..."12345678"))).toBe("allowed");
    expect(await reasonOf(chainOf("a", ..."123456789"))).toBe("delegation_denied");
    expect(await reasonOf(chainOf("a", "b", "a"))).toBe("delegation_denied");
    expect(await reasonOf({ headers: { "x-on-behalf-of": corp.token("a") } })).toBe("delegation_denied");
    expect(await reasonOf(bearer(corp.token("a"), [""]))).toBe("token_malformed");
    expect(await reasonOf(bearer(corp.token("a"), [providerNamed("corp").token("b"), corp.token("c")]))).toBe(
      "token_invalid_signature",
    );
  });
});

describe("the authorizer", () => {
  const request = toHttpRequest({ method: "GET", url: "/a;jsessionid=secret?token=secret" });

  it("is not ready without an epoch, and keeps secrets out of what it logs", async () => {
    expect((await new Authorizer().examine(request)).decision).toMatchObject({
      reason: "not_ready",
      status: 503,
      request: { path: "/a" },
    });
  });

  it("turns a fault of its own into a denial", async () => {
    const { authorizer } = await policyOf("(http)");
    expect((await authorizer.examine({ ...request, target: undefined as never })).decision).toMatchObject({
      reason: "internal",
      status: 503,
    });
  });
});
