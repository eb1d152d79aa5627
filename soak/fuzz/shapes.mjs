// Each shape takes a size, prepares a hostile input in proportion to it, and gives the work to be timed.

import { encodeCheck } from "../../bench/harness/client.mjs";
import { encodeRules, parse } from "../../dist/index.js";
import { authorizerOf, decide, http, TARGETS } from "./targets.mjs";

const many = (count, make, separator = " ") => Array.from({ length: count }, (_, at) => make(at)).join(separator);

const fed = (target, make) => (n) => {
  const bytes = Buffer.from(make(n));
  return () => TARGETS[target].run(bytes);
};

/** The rule and the request both grow. */
const matched = (rule, request) => async (n) => {
  const authorizer = await authorizerOf(`(deny it ${rule(n)})`);
  const asked = http(request(n));
  return () => decide(asked, authorizer);
};

const inHeader = (member) => (n) => `(http GET (*) (header (x (* set ${many(n, member)}))))`;
const inBody = (fields) => (n) => `(http POST (*) (body ${fields(n)}))`;
const header =
  (part, separator = ",") =>
  (n) => ({ headers: { x: many(n, part, separator) } });
const array = (n) => ({
  method: "POST",
  headers: { "content-type": "application/json" },
  body: `{"b":"y","a":[${many(n, (at) => `"v${at}"`, ",")}]}`,
});
const QUESTION = '"subject":{"type":"user","id":"ann"},"action":{"name":"read"},"resource":{"type":"doc","id":"a"}';

export const SHAPES = {
  "advanced: open lists": fed("advanced", (n) => "(a ".repeat(n)),
  "advanced: escapes": fed("advanced", (n) => `(a "${"\\x41".repeat(n)}")`),
  "advanced: a set of ranges and atoms": fed(
    "advanced",
    (n) => `(a (* set ${many(n, (at) => `(* range numeric ge ${9 * at} le ${9 * at + 2}) ${9 * at + 5}`)}))`,
  ),
  "advanced: a set of prefixes and lists": fed(
    "advanced",
    (n) => `(a (* set ${many(n, (at) => `(* prefix p${at}x) (t${at} b) q${at}`)}))`,
  ),
  "canonical: atoms": fed("canonical", (n) => `(1:a${"2:é".repeat(n)})`),
  "binary: rules": fed("rule file", (n) => encodeRules(Array(n).fill(parse("(a b)")), { format: "binary" })),
  "rules: errors on one line": fed("policy rules", (n) => "(http get) ".repeat(n)),
  "rules: unclosed quotes and lengths": fed("policy rules", (n) => '(a "b\n(99999:a\n'.repeat(n)),
  "rules: many fields": fed("policy rules", (n) => `(http GET (*) (header ${many(n, (at) => `(h${at} v)`)}))`),
  "rules: one field repeated": fed("policy rules", (n) => `(http GET (*) ${"(host a) ".repeat(n)})`),
  "rules: many captures": fed(
    "policy rules",
    (n) =>
      `(http GET (* route /${many(n, (at) => `{c${at}}`, "/")}) (header (x (* set ${many(n, (at) => `(* ref route c${at})`)}))))`,
  ),
  "YAML: many keys": fed("YAML data", (n) => `groups:\n  subject:\n${many(n, (at) => `    g${at}: [a]`, "\n")}`),
  "YAML: open lists": fed("YAML data", (n) => `groups: ${"[".repeat(n)}`),
  "YAML: aliases": fed(
    "YAML data",
    (n) =>
      `groups:\n  subject:\n    a: &a [${many(n, (at) => `u${at}`, ",")}]\n${many(n, (at) => `    g${at}: *a`, "\n")}`,
  ),
  "JSON data: unknown keys": fed("JSON data", (n) => `{${many(n, (at) => `"k${at}":1`, ",")}}`),
  "token: dots and spaces": fed("token", (n) => `${" ".repeat(n)}${"a.".repeat(n)}`),
  "JWT: nested actors": fed(
    "JWT claims",
    (n) =>
      `{"iss":"https://id.example","aud":"shop","exp":9e9,"sub":"a",${'"act":{'.repeat(n / 8)}${"}".repeat(n / 8)}}`,
  ),
  "path: escapes": fed("path", (n) => `/${"%25".repeat(n)}`),
  "path: dots": fed("path", (n) => `/${".".repeat(4 * n)}a`),
  "path: one parameter repeated": fed("path", (n) => `/a.css?${"q=1&".repeat(n)}`),
  "host: labels": fed("host", (n) => `${"a.".repeat(n)}!`),
  "body: digits": fed("JSON body", (n) => `{"amount":"1${"0".repeat(8 * n)}.${"0".repeat(8 * n)}1x"}`),
  "CheckRequest: headers": fed("CheckRequest", (n) =>
    encodeCheck({ headers: Object.fromEntries(Array.from({ length: n }, (_, at) => [`H${at}`, "v"])) }),
  ),
  "CheckRequest: padded lists": fed("CheckRequest", (n) =>
    encodeCheck({
      headers: { authorization: `Bearer a${" ".repeat(n)}b`, "x-on-behalf-of": " ,".repeat(n), cookie: "; ".repeat(n) },
    }),
  ),
  "AuthZEN: a context shared by a batch": fed(
    "AuthZEN evaluations",
    (n) =>
      `{${QUESTION},"context":{${many(n, (at) => `"k${at}":1`, ",")}},"evaluations":[${many(n / 8, () => "{}", ",")}]}`,
  ),
  "match: wildcards in a route": matched(
    (n) => `(http GET (* route ${"/*".repeat(n)}/b/**))`,
    (n) => ({ target: `${"/a".repeat(n)}/b` }),
  ),
  "match: literals in a route": matched(
    (n) => `(http GET (* route ${"/a".repeat(n)}))`,
    (n) => ({ target: "/A".repeat(n) }),
  ),
  "match: atoms, a header's parts": matched(
    inHeader((at) => `m${at}`),
    header((at) => `m${at}`),
  ),
  "match: suffixes, a header's parts": matched(
    inHeader((at) => `(* suffix m${at})`),
    header((at) => (at ? `v${at}` : "m0")),
  ),
  "match: ranges, one long number": matched(
    inHeader((at) => `(* range decimal ge ${at} le ${at})`),
    header(() => "11111111", ""),
  ),
  "match: routes, one long header": matched(
    inHeader(() => "(* route /*/*/*)"),
    header(() => "/a/a", ""),
  ),
  "match: a deep route, a long header": matched(
    (n) => `(http GET (*) (header (x (* route ${"/a".repeat(n / 8)}))))`,
    header(() => "/a", ""),
  ),
  "match: atoms, an array": matched(
    inBody((n) => `(a (* set ${many(n, (at) => `v${at}`)}))`),
    array,
  ),
  "match: fields, an array": matched(
    inBody((n) => many(n, (at) => `(a v${at})`)),
    array,
  ),
  "match: refs, an array": matched(
    inBody((n) => `(b (* set ${"(* ref body a) ".repeat(n)}))`),
    array,
  ),
};
