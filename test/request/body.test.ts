import { expect, it } from "vitest";
import { outcome, posted } from "../policy/rules/outcome.js";
import type { AskOptions } from "../support/policy.js";

const FORM = "application/x-www-form-urlencoded";
const A = '{"a":1}';
const beside = (json: string) => posted(`{"a":1,"b":${json}}`);
const nested = (depth: number) => beside("[".repeat(depth - 1) + "]".repeat(depth - 1));
const sized = (bytes: number) => posted(A.padEnd(bytes));
const unannounced = (bytes: number) => posted("a=1&b=".padEnd(bytes, "x"), FORM, { "content-length": undefined });

it.each([
  ["(a (b true)) (c 12345678901234567890)", '{"a":{"b":true},"c":12345678901234567890}', "yes"],
  ["(a x)", '{"\\u0061":"\\u0078"}', "yes"],
  ["(a)", '{"a":null}', "no"],
  ["(a)", '{"a":[]}', "no"],
  ["(a)", '{"a":""}', "yes"],
  ["(a (*))", '{"a":""}', "no"],
  ["(a (* set 1 2))", '{"a":[1,[2]]}', "yes"],
  ["(a 1)", '{"a":[1,2]}', "doubt"],
  ["(* not (a 1))", '{"a":[1,2]}', "doubt"],
  ["(a (b 1) (c 1))", '{"a":[{"b":1},{"c":1}]}', "no"],
  ["(a (b 1))", '{"a":"(b 1)"}', "no"],
])("%s in %s: %s", async (fields, json, expected) => {
  expect(await outcome(`(http (body ${fields}))`, "POST /", posted(json))).toBe(expected);
});

it.each<[string, string, AskOptions]>([
  ["a +json type", "yes", posted(Buffer.from(A), 'Application/Problem+JSON; charset="UTF-8"')],
  ["a form", "yes", posted("b=2&%61=1", FORM)],
  ["a repeated form field", "doubt", posted("a=1&a=2", FORM)],
  ["a bad form escape", "doubt", posted("a=1&b=%", FORM)],
  ["a short unannounced form", "yes", unannounced(1023)],
  ["a long unannounced form", "doubt", unannounced(1024)],
  ["another type", "doubt", posted(A, "text/plain")],
  ["two types", "doubt", posted(A, `application/json; a=b,${FORM}`)],
  ["another charset", "doubt", posted(A, "application/json; charset=utf-16")],
  ["an encoding", "doubt", posted(A, undefined, { "content-encoding": "gzip" })],
  ["a partial body", "doubt", posted(A, undefined, { "x-envoy-auth-partial-body": "true" })],
  ["a short body", "doubt", posted(A, undefined, { "content-length": "99" })],
  ["bad UTF-8", "doubt", posted(Buffer.from('{"a":1,"b":"\xff"}', "latin1"))],
  ["1 MiB", "yes", sized(2 ** 20)],
  ["over 1 MiB", "doubt", sized(2 ** 20 + 1)],
  ["64 levels", "yes", nested(64)],
  ["65 levels", "doubt", nested(65)],
  ["100,000 levels", "doubt", nested(100_000)],
  ["too many JSON values", "doubt", beside(`[${"0,".repeat(100_000)}0]`)],
  ["too many form values", "doubt", posted(`a=1${"&b".repeat(100_000)}`, FORM)],
])("a body with %s: %s", async (_, expected, options) => {
  expect(await outcome("(http (body (a 1)))", "POST /", options)).toBe(expected);
});

it.each([
  ...['{"a":1,"a":1}', '{"b":null,"\\u0062":1}', '{"b":1,}', '{"b":1}{}', '{"b":1', '{"b":01}', '{"b":1.}', "{b:1}"],
  ...['{"b":1}//', '\ufeff{"b":1}', '{"b":"\\ud800"}', '{"b":"\t"}', '{"b":"\\x"}', '{"b":NaN}', "[{}]", "null", " "],
])("unclean JSON %j is in doubt", async (json) => {
  expect(await outcome("(http (* not (body (z))))", "POST /", posted(json))).toBe("doubt");
});

it.each([
  ["GET", {}, "no"],
  ["HEAD", {}, "no"],
  ["POST", { "content-length": "0" }, "no"],
  ["POST", {}, "doubt"],
  ["DELETE", {}, "doubt"],
  ["GET", { "content-length": "7" }, "doubt"],
  ["GET", { "transfer-encoding": "chunked" }, "doubt"],
])("no body on %s with %j: %s", async (method, headers, expected) => {
  expect(await outcome("(http (body (a 1)))", `${method} /`, { headers })).toBe(expected);
});

it.each(["__proto__", "constructor", "toString"])("%s is an ordinary name", async (name) => {
  const fields = ["query", "body", "header", "tag"].map((list) => `(${list} (${name} x))`).join(" ");
  const options = { ...posted(`{"${name}":"x"}`, undefined, { [name]: "x" }), tags: { [name]: "x" } };
  expect(await outcome(`(http ${fields})`, `POST /?${name}=x`, options)).toBe("yes");
  const any = ["query", "body", "header", "tag", "subject"].map((list) => `(${list} (${name}))`).join(" ");
  expect(await outcome(`(http (* set ${any}))`, "GET /", { as: "alice" })).toBe("no");
});
