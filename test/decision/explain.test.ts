import { expect, it, onTestFinished } from "vitest";
import { HTTP } from "../../src/request/fields/http.js";
import { policyOf } from "../support/policy.js";

const DATA = "groups: {subject: {staff: [alice], customers: [carol]}}";

it.each([
  ["(http GET /a (subject (group staff)))", { subject: "carol" }, "no (group staff); carol's groups are: customers"],
  ["(http GET /a (subject (group staff)))", { subject: "dave" }, "no (group staff); dave has no groups"],
  ["(http GET /a (subject (group staff)))", {}, "no (subject (group staff)); the caller is anonymous"],
  [
    "(http GET /a (* not (subject (group customers))))",
    { subject: "carol" },
    "no (* not (subject (group customers))); carol's groups are: customers",
  ],
  ["(http POST /a)", {}, "no POST; the method is GET"],
  ["(http GET /A)", {}, "doubt /A; the path is /a, which differs only in case or a trailing slash"],
  [
    "(http (query (x 1)))",
    { url: "/a?x=1&x=2" },
    "doubt (x 1); the query x is: 1, 2 (several values, and all must match)",
  ],
  ["(http (query (x 1)))", { url: "/a?x=%" }, "doubt (x 1); the query cannot be read"],
  ["(http (header (x-a 1)))", {}, "no (x-a 1); the request has no header x-a"],
  ["(http (header (cookie a)))", { headers: { cookie: "secret" } }, "no (cookie a); the header cookie is: <hidden>"],
  [
    "(http (host (* ref header cookie)))",
    { headers: { cookie: "secret", host: "h" } },
    "no (host (* ref header cookie)); the host is: h",
  ],
  [
    "(http GET (* route /{id}) (subject (id (* ref route id))))",
    { subject: "carol" },
    "no (id (* ref route id)); the id is: carol, and the ref finds a",
  ],
  [
    "(http) (obo (actor (id bot)) (for (group staff)))",
    { subject: "carol", actors: ["bot"] },
    "no (group staff); carol's groups are: customers",
  ],
  ["(allow trial (http) (dry-run))", {}, "no nothing more; it is a dry run"],
])("explains why %s does not allow %j", async (rules, { subject, actors, ...http }, expected) => {
  const { authorizer } = await policyOf(rules, DATA);
  const { nearest } = await authorizer.explain({ subject, actors, http: { method: "GET", url: "/a", ...http } });
  expect(nearest.map(({ outcome, wants, found }) => `${outcome} ${wants}; ${found}`)).toEqual([expected]);
});

it("ranks a rule for the same path above those for other paths, and leaves out other kinds of query", async () => {
  const rules =
    "(allow far (http GET /other)) (allow near (http PUT /a (subject))) (allow nearer (http PUT /a)) (tcp (sni a))";
  const { nearest } = await (await policyOf(rules)).authorizer.explain({ http: { method: "GET", url: "/a" } });
  expect(nearest.map(({ name }) => name)).toEqual(["nearer", "near"]);
});

it.each([
  "(http (body (a (b other))))",
  "(http (host (* ref body a b)))",
  "(http (body (a (b (* route /{part})))) (host (* ref route part)))",
  "(http) (obo (http (body (a (b other)))))",
])("hides what is in a secret field, though not in one that is only kept from the log: %s", async (rules) => {
  const { authorizer } = await policyOf(rules);
  const headers = { "content-type": "application/json" };
  const http = { method: "POST", url: "http://h/", headers, body: '{"a":{"b":"/s3cret"}}' };
  const shown = async () => {
    const { query, nearest } = await authorizer.explain({
      subject: "carol",
      actors: rules.includes("obo") ? ["bot"] : [],
      http,
    });
    return [query, nearest[0].found].map((text) => text.includes("s3cret"));
  };
  expect(await shown()).toEqual([true, true]);
  const body = Object.assign(HTTP.fields.get("body"), { isSecret: true });
  onTestFinished(() => void Object.assign(body, { isSecret: undefined }));
  expect(await shown()).toEqual([false, false]);
});
