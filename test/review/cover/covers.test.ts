import { expect, it } from "vitest";
import { matchRule } from "../../../src/policy/rules/evaluate.js";
import { CoverIndex } from "../../../src/review/cover/cover-index.js";
import { covers, normalRule } from "../../../src/review/cover/normal-rule.js";
import { askerOf, generatedEpoch } from "../../policy/index/asking.js";

const meaningsOf = async (patterns: string[]) =>
  (await generatedEpoch(patterns.map((pattern, at) => `(allow r${at} ${pattern})`))).rules.map(normalRule);
const own = (route: string, name = "id") => `(http (*) (* route ${route}) (subject (id (* ref route ${name}))))`;

it.each([
  ["(http (*) (*))", "(http)"],
  ["(http GET (* route /a/**))", "(http GET (* prefix /a/))"],
  ["(http GET (* prefix /a/))", "(http GET (* route /a/{x}/b))"],
  ["(http (host a.test) (scheme https))", "(http GET /a (scheme https) (port 1) (host a.test))"],
  ["(tcp (source (ip (* cidr 10.0.0.0/8))))", "(tcp (source (ip (* range ipv4 ge 10.1.0.0 le 10.2.0.9))))"],
  ["(http (* not (subject (group (* set ops staff)))))", "(http GET (* not (subject (group (* set staff ops)))))"],
  [own("/a/{id}/**"), own("/a/{user}/b", "user")],
])("%s covers %s", async (...patterns) => {
  const [wider, narrower] = await meaningsOf(patterns);
  expect(covers(wider, narrower)).toBe(true);
});

it.each([
  [own("/{id}/*"), own("/*/{id}")],
  ["(http (* not (subject (group staff))))", "(http (* not (subject)))"],
  ["(http (query (x (*))))", "(http (query (x)))"],
])("%s does not cover %s", async (...patterns) => {
  const [wider, narrower] = await meaningsOf(patterns);
  expect(covers(wider, narrower)).toBe(false);
});

const PATH_FORMS = [
  ...[
    "(*)",
    "/",
    "/a",
    "/a/",
    "/A",
    "/Z",
    "/a/b",
    "/ab",
    "(* set /a /a/)",
    "(* not /a)",
    "(* suffix a)",
    "(* suffix /)",
  ],
  ...["/", "/**", "/*", "/a", "/A/**", "/a/**", "/a/*", "/*/b", "/a/*/**"].map((route) => `(* route ${route})`),
  ...["/", "/a", "/A", "/a/", "/a/b"].map((prefix) => `(* prefix ${prefix})`),
  ...["ge /A lt /a", "ge /B le /Z", "ge /a lt /b", "ge /"].map((bounds) => `(* range alpha ${bounds})`),
];
const PATHS = ["/", "/a", "/a/", "/A", "/A/", "/z", "/Z", "/c", "/ab", "/a/b", "/A/B/", "/a/b/c", "/b/a"];
const VALUE_FORMS = [
  ...["7", "8", "(* set 7 8)", "10.1.2.3", "(* cidr 10.0.0.0/8)", "(* cidr 10.1.0.0/16)", "(* cidr ::/0)"],
  ...["numeric ge 5 le 9", "numeric gt 6 lt 8", "decimal ge 5 le 9"].map((range) => `(* range ${range})`),
];
const VALUES = [...PATHS, "/a//", "7", "07", "8", "2.5", "10.1.2.3", "10.9.9.9", "::1", "7,8", "x, /a", ""];

it.each([
  {
    place: "PATH",
    patterns: PATH_FORMS.map((form) => `(http GET ${form})`),
    requests: PATHS.map((url) => ({ url })),
  },
  {
    place: "a header",
    patterns: [...PATH_FORMS, ...VALUE_FORMS].map((form) => `(http (header (x ${form})))`),
    requests: VALUES.map((x) => ({ url: "/", headers: { x } })),
  },
  {
    place: "a repeated parameter",
    patterns: [...VALUE_FORMS.map((form) => `(x ${form})`), "(* set (x 7) (x 8))", "(x)", "(* not (x 7))"].map(
      (field) => `(http (query ${field}))`,
    ),
    requests: [...VALUES, "7&x=8", "7&x=a", "%zz"].map((x) => ({ url: `/?x=${x}` })),
  },
])("every cover among forms in $place holds in doubt too, and the index finds it", async ({ patterns, requests }) => {
  const ask = askerOf(await generatedEpoch([]));
  const queries = [];
  for (const http of requests) queries.push(...(await ask({ request: { http: { method: "GET", ...http } } })).queries);
  const meanings = await meaningsOf(patterns);
  const index = new CoverIndex(meanings, { searches: meanings.length });
  let claims = 0;
  for (const [at, wider] of meanings.entries()) {
    for (const narrower of meanings.filter((other) => other !== wider && covers(wider, other))) {
      const where = `${patterns[at]} over ${narrower.patternKey}`;
      const faults = requests.filter(
        (_, n) => matchRule(narrower.rule, queries[n]) > matchRule(wider.rule, queries[n]),
      );
      expect(faults, where).toEqual([]);
      expect(
        index.find(narrower, (other) => other === wider),
        where,
      ).toBe(wider);
      claims++;
    }
  }
  expect(claims).toBeGreaterThan(patterns.length);
});
