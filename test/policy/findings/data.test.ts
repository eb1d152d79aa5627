import { describe, expect, it } from "vitest";
import { compileEpoch } from "../../../src/policy/epoch.js";
import { checkFiles, codesIn, STRICT } from "../../support/findings.js";

const BAN = "(deny ban (http (subject (group banned))))";
const RESOURCE_BAN = "(deny no-docs (document (subject (group banned))))";
const issuer = (prefix: string, url = "https://id.example") => ({ issuer: url, audiences: ["shop"], prefix });
const banned = (...members: unknown[]) => ({ groups: { subject: { banned: members } } });
const filesOf = (rules: string, data: object) => ({ "a.spoc": rules, "d.json": JSON.stringify(data) });
const codes = async (rules: string, data: object) =>
  (await codesIn(filesOf(rules, data))).filter((code) => code !== "unused-group");

describe("a member of a subject group", () => {
  it.each([
    ...["eve ", " eve", "e\u200bve", "eve\u00a0", "eve, bob", "eve;bob", "eve bob", "eve,", "- eve", "'eve'", '"eve"']
      .concat(["[eve]", "Eve <eve@a.example>", "eve@a.example|bob@a.example", "eve - bob", "eve\nbob"])
      .map((member) => [member, "stray-character"]),
    ...["*", "*@evil.example", "^eve$", "eve.+", "(eve|bob)", "eve[0-9]", "@evil.example", "%@evil.example"]
      .concat(["spiffe://td/ns/dev/*", "cluster.local/ns/dev/sa/web", "{{ user }}"])
      .map((member) => [member, "foreign-pattern"]),
    ...[
      "spiffe:/td/web",
      "SPIFFE://td/web",
      "spife://td/web",
      "spiffe://td/web/",
      { type: "user", id: "spiffe://td/web" },
    ].map((member) => [member, "unknown-caller"]),
    ...["User", "users", "servce"].map((type) => [{ type, id: "eve" }, "misspelt-value"]),
  ])("%j is a %s", async (member, code) => {
    expect(await codes(BAN, { ...banned(member), settings: { peer: "subject" } })).toEqual([code]);
  });

  it("is sound in the spellings that real names have", async () => {
    const names = [
      "auth0|123",
      "samlp|corp|eve@a.example",
      "cn=Doe\\, Jane,ou=people,dc=example",
      "Jane Doe",
      "o'brien",
    ];
    const more = ["dependabot[bot]", "HOST$", "CORP\\dave", "@eve:matrix.example", "eve+x@a.example", "007", "banned"];
    const others = ["spiffe://td/ns/a/sa/b", { type: "robot", id: "r2" }, { type: "service", id: "CN=web, O=Shop" }];
    expect(await codes(BAN, { ...banned(...names, ...more, ...others), settings: { peer: "subject" } })).toEqual([]);
  });

  it.each(["temps", "@temps", "group:temps"])("%s is not another group", async (member) => {
    expect(await codes(BAN, { groups: { subject: { temps: ["eve"], banned: [member] } } })).toEqual(["nested-group"]);
  });

  it.each(["eve", "Corp:eve", "crop:eve", "corp/eve", "spiffe://td/web"])("%s cannot be named", async (member) => {
    const data = { ...banned(member), issuers: [issuer("corp:")] };
    expect(await codes(BAN, data)).toEqual(["unknown-caller"]);
    expect(await codes(`${BAN}\n${RESOURCE_BAN}`, data)).toEqual([]);
  });

  it("stays sound when its signer is removed", async () => {
    const data = banned("idp1:eve", "idp2:eve", "partner:eve");
    expect(await codes(BAN, { ...data, issuers: [issuer("idp1:")] })).toEqual([]);
    expect(await codes(BAN, data)).toEqual([]);
  });
});

describe("other groups", () => {
  const [HTTP, RESOURCE] = ["(http (action (group w)))", "(document (action (group w)))"];
  it.each([
    [HTTP, ["post"], ["unknown-method"]],
    [HTTP, ["POST", "put"], ["unknown-method"]],
    [HTTP, ["POST", "DELTE"], ["unknown-method"]],
    [HTTP, ["POST", "UPDATE"], ["unknown-method"]],
    [HTTP, ["write"], ["unknown-method"]],
    [HTTP, ["POST PUT"], ["stray-character"]],
    [HTTP, ["POST", "PROPPATCH", "PURGE", "QUERY", "write", "post"], []],
    [RESOURCE, ["read", "delete", "get", "post", "EDIT", "view report"], []],
    [`${HTTP}\n${RESOURCE}`, ["POST", "delete", "EDIT"], []],
    [`${HTTP}\n${RESOURCE}`, ["PSOT"], ["unknown-method"]],
    [RESOURCE, ["s3:*"], ["foreign-pattern"]],
  ])("%s with %j gives %j", async (rules, w, expected) => {
    expect(await codes(rules, { groups: { action: { w } } })).toEqual(expected);
  });

  it("checks processes", async () => {
    const process = { pci: ["pay*", "a b", "shop", "web"], shop: ["cart"], web: ["web"] };
    const found = await codes("(http (process (group pci)))", { groups: { process } });
    expect(found).toEqual(["foreign-pattern", "stray-character", "nested-group"]);
  });
});

describe("entities", () => {
  it.each([
    ["(p true)", "True", ["misspelt-value"]],
    ["(p true)", "yes", ["misspelt-value"]],
    ["(p true)", "off", ["misspelt-value"]],
    ["(p true)", "1", ["misspelt-value"]],
    ["(p (q false))", { q: ["NO"] }, ["misspelt-value"]],
    ["(p yes)", "Yes", ["misspelt-value"]],
    ["(p)", "None", ["misspelt-value"]],
    ["(p intern)", "Intern", ["misspelt-value"]],
    ["(p intern)", "intern ", ["stray-character"]],
    ["(p intern)", "intern, temp", ["stray-character"]],
    ["(p true)", "false", []],
    ["(p yes)", "no", []],
    ["(p True)", "False", []],
    ["(p SE)", "NO", []],
    ["(p NO)", "ON", []],
    ["(p 2)", "1", []],
    ["(p high)", "None", []],
    ["(p Ann)", "Doe, Jane", []],
  ])("%s over %j gives %j", async (field, p, expected) => {
    expect(await codes(`(http (subject ${field}))`, { entities: { user: [{ id: "eve", p }] } })).toEqual(expected);
  });

  const ROLE = "(http (subject (role intern)))";
  it.each([
    [ROLE, "users", ["misspelt-value"]],
    [ROLE, "User", ["misspelt-value"]],
    [ROLE, "people", ["misspelt-value"]],
    ["(document (role a))", "documents", ["misspelt-value"]],
    ["(users (role a))", "users", []],
    ["(Document (subject (role a)))", "User", []],
    ["(document (subject (role a)))", "robot", []],
  ])("%s with the type %s gives %j", async (rules, type, expected) => {
    expect(await codes(rules, { entities: { [type]: [{ id: "eve", role: "intern" }] } })).toEqual(expected);
  });

  it("checks a caller's id as a member, and a resource's only for padding", async () => {
    const user = ["corp:*", "eve", "corp:bob"].map((id) => ({ id, role: "intern" }));
    const book = [{ id: "war, and peace" }, { id: "/a/*" }, { id: "7 " }];
    const found = await codes(ROLE, { entities: { user, book }, issuers: [issuer("corp:")] });
    expect(found).toEqual(["foreign-pattern", "unknown-caller", "stray-character"]);
  });
});

describe("settings and issuers", () => {
  const each = (key: string, values: unknown[], ...expected: string[]) =>
    values.map((value) => [{ settings: { [key]: key === "timeZone" ? value : [value] } }, expected]);
  const withIssuer = (entry: object, ...expected: string[]) => [
    { issuers: [{ ...issuer(""), jwksUri: "https://id.example/keys", ...entry }] },
    expected,
  ];
  it.each([
    ...each("timeZone", ["BST", "IST", "cst", "EST", "Etc/GMT+1", "Etc/GMT-10"], "ambiguous-time-zone"),
    ...each("timeZone", ["UTC", "CET", "Etc/UTC", "Etc/GMT+0", "Europe/London"]),
    ...each("trustedProxies", ["10.1.2.3/8", "2001:db8::1/32"], "host-bits"),
    ...each("trustedProxies", ["10.0.0.0/8", "10.1.2.3", "10.1.2.3/32", "::ffff:10.0.0.0/104", "::/0"]),
    ...each("anonymousRoutes", ["/u/<id>", "/u/[id]", "/u/.+", "/login$", "/a,/b", "/a?b=1"], "foreign-pattern"),
    ...each("anonymousRoutes", ["/login/**", "/v1/books:batchGet", "/$metadata", "/.well-known/*", "/u/{id}"]),
    ...each("gateways", ["cluster.local/ns/a/sa/gw", "spiffe://td/*"], "foreign-pattern"),
    ...each("gateways", ["spiffe://td/gw", "gw.example", "CN=gw,O=Shop"]),
    withIssuer({ issuer: "https://id.example/.well-known/openid-configuration" }, "inexact-issuer"),
    withIssuer({ issuer: "https://id.example/{tenantid}/v2.0" }, "inexact-issuer"),
    withIssuer({ issuer: "https:/id.example" }, "inexact-issuer"),
    withIssuer({ issuer: "https://id.example " }, "stray-character"),
    withIssuer({ audiences: ["shop,cart"] }, "stray-character"),
    withIssuer({ audiences: ["*"] }, "foreign-pattern"),
    withIssuer({ prefix: "corp: " }, "stray-character"),
    withIssuer({ issuer: "kubernetes/serviceaccount", audiences: ["api://shop", "https://shop.example/", "My Shop"] }),
  ])("%j gives %j", async (data, expected) => {
    expect(await codes("(http GET /a)", data)).toEqual(expected);
  });
});

describe("a finding in data", () => {
  const files = { "a.spoc": BAN, "d.yaml": "groups:\n  subject:\n    banned:\n      - bob\n      - eve, mallory\n" };

  it("points at its member", async () => {
    expect((await checkFiles(files)).diagnostics).toMatchObject([{ file: "d.yaml", line: 5, column: 9 }]);
  });

  it("is accepted by an ignore in its own file alone", async () => {
    const ignore = "ignore: [stray-character]";
    expect(await codesIn({ ...files, ...STRICT, "d.yaml": files["d.yaml"] + ignore })).toEqual([]);
    expect(await codesIn({ ...files, "e.yaml": ignore })).toEqual(["stray-character", "unused-ignore"]);
  });

  it("is reported 20 times at most in a generated file", async () => {
    const members = Array.from({ length: 20_000 }, (_, at) => `a${at},b`);
    expect(await codes(BAN, banned(...members))).toEqual(Array(20).fill("stray-character"));
  });

  it("is not looked for in a past epoch", async () => {
    const read = Object.entries(files).map(([path, text]) => ({
      path,
      kind: path === "a.spoc" ? "rules" : "data",
      bytes: Buffer.from(text),
    }));
    const count = async (skipsFindings: boolean) =>
      (await compileEpoch(read, { freezeTime: new Date(), skipsFindings })).diagnostics.length;
    expect([await count(false), await count(true)]).toEqual([1, 0]);
  });
});
