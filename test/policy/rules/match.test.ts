import { describe, expect, it } from "vitest";
import { policyOf } from "../../support/policy.js";
import { outcome, posted, type Row } from "./outcome.js";

const alice = { as: "alice" };
const x = (value: string | string[]) => ({ headers: { x: value } });
const OWN = "(subject (id (* ref route id)))";
const link = { as: "carol", via: ["bot"] };

describe("a value", () => {
  it.each<[string, Record<string, string>]>([
    ["a", { a: "yes", A: "no", ab: "no", "": "no", "a&v=a": "yes", "a&v=b": "doubt", "a&v=": "doubt", "b&v=c": "no" }],
    ["(*)", { a: "yes", "": "no" }],
    ["(* set a (* set b (* prefix c)))", { a: "yes", b: "yes", cd: "yes", d: "no", "a&v=b": "yes" }],
    ["(* suffix .se)", { "a.se": "yes", "a.sex": "no" }],
    ["(* not a)", { a: "no", b: "yes", "": "no", "a&v=b": "doubt" }],
    ["(* range alpha ge b lt d)", { b: "yes", cz: "yes", d: "no", B: "no" }],
    ["(* range numeric gt 9 le 100)", { 9: "no", 10: "yes", 100: "yes", 101: "no", "1e1": "doubt", "10.5": "doubt" }],
    ["(* range numeric le 9007199254740992)", { "9007199254740993": "no", "-1": "yes" }],
    ["(* not (* range numeric le 5))", { 6: "yes", 5: "no", six: "doubt" }],
    ["(* set six (* range numeric le 5))", { six: "yes", ten: "doubt" }],
    [
      "(* range decimal gt -0.5 le 100)",
      { "-0.5": "no", "-0.4": "yes", "1e2": "yes", "100.000000000000000001": "no", NaN: "doubt" },
    ],
    [
      "(* range date lt 2027-01-01T00:00:00Z)",
      { "2027-01-01T00:30:00%2B01:00": "yes", "2027-01-01T00:00:00Z": "no", 2026: "doubt" },
    ],
    ["(* range time ge 09:00:00)", { "09:00:00": "yes", "08:59:59": "no", "9:00": "doubt" }],
    ["(* range ipv4 ge 10.0.0.9 le 10.0.0.20)", { "10.0.0.10": "yes", "10.0.0.100": "no", "::1": "no" }],
    [
      "(* cidr 10.0.0.0/8)",
      { "10.255.255.255": "yes", "11.0.0.0": "no", "::ffff:10.0.0.1": "yes", "::1": "no", "010.0.0.1": "doubt" },
    ],
    ["(* cidr ::/0)", { "2001:DB8::1": "yes", "10.0.0.1": "no", "::ffff:10.0.0.1": "no" }],
    ["(* route /a/*)", { "/a/b": "yes", "/A/b": "no", "a/b": "no" }],
    ['"(*)"', { "(*)": "yes", a: "no" }],
    ["admin", { "(*)": "no", "(*+prefix+a)": "no", "(1:*)": "no", "*": "no", "x)+(v+admin": "no" }],
  ])("%s", async (pattern, expected) => {
    for (const [value, wanted] of Object.entries(expected))
      expect(await outcome(`(http (query (v ${pattern})))`, `GET /?v=${value}`), value).toBe(wanted);
  });
});

describe("a path", () => {
  it.each<[string, Record<string, string>]>([
    [
      "/admin",
      {
        "/admin": "yes",
        "/%61dmin?x": "yes",
        "/ADMIN": "doubt",
        "/admin/": "doubt",
        "/Admin/": "doubt",
        "/admins": "no",
      },
    ],
    ["/Admin/", { "/Admin/": "yes", "/admin": "doubt" }],
    ["/k", { "/%E2%84%AA": "no" }],
    ["(* prefix /admin/)", { "/admin/x": "yes", "/admin": "doubt", "/ADMIN/x": "doubt", "/admins": "no" }],
    ["(* suffix .php)", { "/a.php": "yes", "/a.PHP": "doubt", "/a.php/": "doubt", "/a?.php": "no" }],
    ["(* route /)", { "/": "yes", "/a": "no" }],
    ["(* route /**)", { "/": "yes", "/a/b": "yes" }],
    ["(* route /a/**)", { "/a": "yes", "/a/": "yes", "/a/b/c": "yes", "/A/b": "doubt", "/ab": "no" }],
    ["(* route /a/{x}/*)", { "/a/1/2": "yes", "/a/1/2/": "yes", "/a/1/": "no", "/a/1/2/3": "no" }],
    ["(* not (* route /a/**))", { "/a/b": "no", "/A/b": "doubt", "/b": "yes" }],
    ["(* not (* set /a /b))", { "/a": "no", "/b/": "doubt", "/c": "yes" }],
    ["(* ref query p)", { "/a?p=/a": "yes", "/A/?p=/a": "doubt", "/a?p=/b": "no" }],
  ])("%s", async (pattern, expected) => {
    for (const [path, wanted] of Object.entries(expected))
      expect(await outcome(`(http GET ${pattern})`, `GET ${path}`), path).toBe(wanted);
  });
});

describe.each<[string, Row[]]>([
  [
    "fields",
    [
      ["(http (subject (group admins) (group staff)) GET)", "GET /", "yes", alice],
      ["(http (subject (group staff) (group admins)))", "GET /", "no", { as: "bob" }],
      ["(http (subject (* set (group admins) (group staff))))", "GET /", "yes", { as: "bob" }],
      ["(http (subject))", "GET /", "no"],
      ["(http (* not (subject (group staff))))", "GET /", "yes"],
      ["(http (subject (* not (group staff))))", "GET /", "no"],
      ["(http (subject (* not (group admins))))", "GET /", "no", alice],
      ["(http (subject (type user) (teams red) (teams blue) (address (city Lund))))", "GET /", "yes", alice],
      ["(http (subject (group admins)))", "GET /", "no", { as: "dave" }],
      ["(http (subject (property (group admins))))", "GET /", "yes", { as: "dave" }],
      ["(http (action HEAD (group read)))", "HEAD /", "yes"],
      [
        "(http (process payments (group pci)) (tag (env prod)))",
        "GET /",
        "yes",
        { process: "payments", tags: { env: "prod" } },
      ],
      ["(http (header) (query) (body) (tag) (source) (destination))", "GET /", "yes"],
      ["(http (* set (via) (process) (client) (port) (source (principal))))", "GET /", "no"],
      ["(http (via (depth 1) (actor (id bot))) (subject (id carol)))", "GET /", "yes", link],
      ["(* set (tcp) (http GET))", "GET /", "yes"],
    ],
  ],
  [
    "headers",
    [
      ["(http (header (X a)))", "GET /", "yes", { headers: { X: "a" } }],
      ["(http (header (x a)))", "GET /", "doubt", x(["b", "a"])],
      ["(http (header (x a)))", "GET /", "doubt", x("b , a")],
      ["(http (header (x a)))", "GET /", "doubt", x(" a\t")],
      ["(http (header (x a)))", "GET /", "no", x("b,c")],
      ['(http (header (x "a,b")))', "GET /", "yes", x(["a", "b"])],
      ["(http (header (x (* not a))))", "GET /", "doubt", x("b,a")],
      ["(http (* not (header (x a))))", "GET /", "doubt", x("b,a")],
      ["(http (header (x)))", "GET /", "yes", x("")],
      ["(http (header (x (*))))", "GET /", "no", x("")],
    ],
  ],
  [
    "unreadable input",
    [
      ["(http (query (a 1)))", "GET /?a=1&b=%", "doubt"],
      ["(http (* not (query (a))))", "GET /?b=%ff", "doubt"],
      ["(http POST (query (a 1)))", "GET /?b=%", "no"],
      ["(http (* set (query (a 1)) (action GET)))", "GET /?b=%", "yes"],
      ["(http GET /)", "GET /?b=%", "yes"],
    ],
  ],
  [
    "refs",
    [
      ["(http (query (u (* ref subject id))))", "GET /?u=alice", "yes", alice],
      ["(http (query (u (* ref subject id))))", "GET /?u=alice", "no"],
      ["(http (query (u (* ref subject teams))))", "GET /?u=blue", "yes", alice],
      ["(http (query (u (* ref query v))))", "GET /?u=&v=", "no"],
      ["(http (subject (id (* ref query u))))", "GET /?u=alice&u=alice", "yes", alice],
      ["(http (subject (id (* ref query u))))", "GET /?u=alice&u=bob", "doubt", alice],
      ["(http (subject (id (* ref query u))))", "GET /?u=alice&u=", "doubt", alice],
      ["(http (subject (id (* not (* ref query u)))))", "GET /?u=alice&u=bob", "doubt", alice],
      ["(http (subject (id (* ref query u))))", "GET /?u=%", "doubt", alice],
      ["(http (subject (id (* ref header X))))", "GET /", "doubt", { ...alice, ...x("bob, alice") }],
      [
        "(http (subject (id (* ref body a u))))",
        "POST /",
        "doubt",
        { ...alice, ...posted('{"a":[{"u":"alice"},{}]}') },
      ],
      ["(http (subject (id (* ref body u))))", "POST /", "doubt", alice],
    ],
  ],
  [
    "captures",
    [
      [`(http GET (* route /u/{id}/**) ${OWN})`, "GET /u/%61lice/x", "yes", alice],
      [`(http GET (* route /u/{id}/**) ${OWN})`, "GET /u/bob/alice", "no", alice],
      [`(http GET (* route /u/{id}/**) ${OWN})`, "GET /U/alice", "doubt", alice],
      [`(http GET (* route /u/{id}) (* not ${OWN}))`, "GET /u/bob", "yes", alice],
      [`(http GET (* set (* route /u/{id}) (* route /v/*/{id})) ${OWN})`, "GET /v/bob/alice", "yes", alice],
      [`(http GET (* set (* route /u/{id}) (* route /v/*/{id})) ${OWN})`, "GET /v/alice/bob", "no", alice],
      [`(http GET (* set (* route /u/{id}) /alice) ${OWN})`, "GET /alice", "no", alice],
      [`(http GET (* set /a (* route /u/{id}) /b) (* not ${OWN}))`, "GET /b", "yes", alice],
      [
        `(* set (http POST (* route /{id}/*) ${OWN}) (http GET (* route /*/{id}) ${OWN}))`,
        "GET /alice/bob",
        "no",
        alice,
      ],
      [`(http (query (p (* route /{id}))) ${OWN})`, "GET /?p=/alice&p=/bob", "doubt", alice],
    ],
  ],
  [
    "links",
    [
      ["(obo (actor (id bot)) (for (group customers)) (depth 1) (http GET))", "GET /", "yes", link],
      ["(obo (http GET))", "POST /", "no", link],
      ["(obo (http GET /a))", "GET /A", "doubt", link],
      [`(obo (http GET (* route /u/{id}) ${OWN}))`, "GET /u/carol", "yes", link],
      ["(obo (for (id (* ref route id))) (http GET (* route /u/{id})))", "GET /u/carol", "yes", link],
      ["(obo (for (id (* ref route id))) (http GET (* route /u/{id})))", "GET /u/bot", "no", link],
      ["(obo (http (query (a (* ref actor id)) (s (* ref subject id)))))", "GET /?a=bot&s=carol", "yes", link],
      ["(obo (for (id (* ref http query s))))", "GET /?s=carol", "yes", link],
      ["(obo (http (subject (id (* ref http query s)))))", "GET /?s=carol", "yes", link],
    ],
  ],
])("%s", (_, rows) => {
  it.each(rows)("%s on %s: %s (%#)", async (pattern, line, expected, options) => {
    expect(await outcome(pattern, line, options)).toBe(expected);
  });
});

it("takes a long set that has one capturing route", async () => {
  const paths = Array.from({ length: 2000 }, (_, at) => `/p${at}`).join(" ");
  expect(await outcome(`(http GET (* set ${paths} (* route /u/{id})) ${OWN})`, "GET /u/alice", alice)).toBe("yes");
});

it("compares two long arrays through a ref", async () => {
  const values = Array.from({ length: 45_000 }, (_, at) => at);
  const body = posted(JSON.stringify({ a: values, b: values }));
  expect(await outcome("(http (body (a (* ref body b))))", "POST /", body)).toBe("doubt");
});

it.each([
  [
    "(tcp (source (principal spiffe://a/b) (ip (* cidr 10.0.0.0/8))) (destination (port 5432)) (sni DB.example))",
    "allow",
  ],
  ["(tcp (destination (port (* range numeric lt 1024))))", "deny"],
  ["(tcp (subject))", "deny"],
  ["(http)", "deny"],
])("on a connection, %s gives %s", async (rule, decision) => {
  const { authorizer } = await policyOf(rule);
  const source = { principal: "spiffe://a/b", ip: "::ffff:10.0.0.1" };
  const { decision: answer } = await authorizer.examine({
    kind: "tcp",
    source,
    destination: { port: 5432 },
    sni: "db.EXAMPLE.",
  });
  expect(answer).toMatchObject({ decision, reason: decision === "allow" ? "allowed" : "no_matching_rule" });
});
