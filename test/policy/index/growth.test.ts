import { describe, expect, it } from "vitest";
import { DiscriminationTree } from "../../../src/engine/index/discrimination-tree.js";
import { QueryPlace } from "../../../src/policy/patterns/dimensions.js";
import { fieldCondition } from "../../../src/policy/rule-index.js";
import { epochOf } from "../../support/policy.js";
import { askerOf } from "./asking.js";

const upTo = (count: number) => Array.from({ length: count }, (_, at) => at);
const setOf = (count: number, member: (at: number) => string) => `(* set ${upTo(count).map(member).join(" ")})`;
const http = (url: string, more = {}) => ({ http: { method: "GET", url, ...more } });
const by = (subject: string, ...actors: string[]) => ({ ...http("/p0/x"), subject, actors });
const resource = (type: string, id: string) => ({ resource: { type, id }, action: "view" });
const digits = (n: number) => [...String(n).padStart(6, "0")].join("/");
const network = (n: number) => `10.${n >> 8}.${n & 255}`;
const groupsOf = (n: number) => [`a${n % 45}`, `b${Math.floor(n / 45)}`];

type Shape = [pattern: (n: number) => string, request: (n: number) => object, groups?: (n: number) => string[]];

/** Rule n allows request n, whose subject un is in the groups given. */
const SHAPES: Record<string, Shape> = {
  route: [(n) => `(http GET (* route /api/s${n}/{id}/**))`, (n) => http(`/api/s${n}/7/x`)],
  "exact path": [(n) => `(http GET /api/s${n})`, (n) => http(`/api/s${n}`)],
  "path prefix": [(n) => `(http GET (* prefix /api/s${n}-))`, (n) => http(`/api/s${n}-x/y`)],
  "path suffix": [(n) => `(http GET (* suffix .e${n}))`, (n) => http(`/a/b.e${n}`)],
  "route that starts with a wildcard": [(n) => `(http GET (* route /*/{id}/s${n}))`, (n) => http(`/a/b/s${n}`)],
  "deep path with ten choices a level": [(n) => `(http GET /${digits(n)})`, (n) => http(`/${digits(n)}`)],
  host: [(n) => `(http GET (*) (host h${n}.test))`, (n) => http(`http://h${n}.test/`)],
  "host suffix": [(n) => `(http GET (*) (host (* suffix .h${n}.test)))`, (n) => http(`http://a.h${n}.test/`)],
  method: [(n) => `(http VERB-${n} /)`, (n) => http("/", { method: `VERB-${n}` })],
  "subject id": [(n) => `(http GET (*) (subject (id u${n})))`, (n) => by(`u${n}`)],
  group: [(n) => `(http GET (*) (subject (group g${n})))`, (n) => by(`u${n}`), (n) => [`g${n}`]],
  "pair of groups": [
    (n) => `(http GET (*) (subject (group ${groupsOf(n).join(") (group ")})))`,
    (n) => by(`u${n}`),
    groupsOf,
  ],
  "resource type": [(n) => `(type${n} (action view))`, (n) => resource(`type${n}`, "7")],
  "resource id": [(n) => `(record r${n} (action view))`, (n) => resource("record", `r${n}`)],
  "resource id field": [(n) => `(record (id r${n}))`, (n) => resource("record", `r${n}`)],
  "obo actor": [(n) => `(obo (actor (id u${n})) (http GET))`, (n) => by("alice", `u${n}`)],
  "header name": [(n) => `(http GET (*) (header (x-${n} on)))`, (n) => http("/", { headers: { [`x-${n}`]: "on" } })],
  "query parameter": [(n) => `(http GET /rpc (query (call c${n})))`, (n) => http(`/rpc?call=c${n}`)],
  cidr: [
    (n) => `(http GET (*) (client (ip (* cidr ${network(n)}.0/24))))`,
    (n) => http("/", { source: { ip: `${network(n)}.9` } }),
  ],
  "large set": [(n) => `(http GET (*) (subject (id ${setOf(30, (k) => `u${n}-${k}`)})))`, (n) => by(`u${n}-29`)],
  "subject, beside a large shared set": [
    (n) => `(http (* set GET HEAD) ${setOf(20, (k) => `/p${k}/x`)} (subject (id (* set u${n} v${n}))))`,
    (n) => by(`u${n}`),
  ],
  "method, beside two shared sets": [
    (n) => `(http VERB-${n} ${setOf(5, (k) => `/p${k}/x`)} ${setOf(6, (k) => `(header (x-${k} on))`)})`,
    (n) => http("/p0/x", { method: `VERB-${n}`, headers: { "x-0": "on" } }),
  ],
};
const kinds = ["route", "host", "subject id", "group", "header name", "cidr", "obo actor"].map((name) => SHAPES[name]);
SHAPES["a mix of kinds"] = [
  (n) => kinds[n % kinds.length][0](n),
  (n) => kinds[n % kinds.length][1](n),
  (n) => kinds[n % kinds.length][2]?.(n) ?? [],
];

function epochOfShape([pattern, , groups]: Shape, count: number) {
  const subject = {};
  for (const n of upTo(count))
    for (const name of groups?.(n) ?? []) subject[name] = [...(subject[name] ?? []), `u${n}`];
  const rules = upTo(count).map((n) => `(allow r${n} ${pattern(n)})`);
  return epochOf(rules.join("\n"), JSON.stringify({ groups: { subject } }));
}

function treeSize(rules) {
  const tree = new DiscriminationTree();
  const root = new QueryPlace();
  for (const [number, { pattern }] of rules.entries()) tree.add(number, fieldCondition(pattern, root));
  Array.from(tree.settle());
  return tree.measure();
}

describe("as a policy grows", () => {
  it.each(Object.keys(SHAPES))("rules that differ by %s leave few candidates, in a linear tree", async (name) => {
    const sizesPerRule = [];
    for (const count of [200, 2000]) {
      const epoch = await epochOfShape(SHAPES[name], count);
      const ask = askerOf(epoch);
      // The last requests lie beyond the policy.
      for (let n = 0; n < count + 100; n += 13) {
        const [query] = (await ask({ request: SHAPES[name][1](n) })).queries;
        const names = epoch.index.candidates(query).map((rule) => rule.name);
        expect(names.includes(`r${n}`)).toBe(n < count);
        expect(names.length).toBeLessThanOrEqual(6);
      }
      sizesPerRule.push(treeSize(epoch.rules) / count);
    }
    expect(sizesPerRule[1]).toBeLessThan(sizesPerRule[0] * 1.5);
  });

  it("overlapping sets are not multiplied out", async () => {
    const [members, count] = [20, 50];
    const names = ["a", "b", "c", "d"];
    const pattern = (n: number) =>
      `(http GET (*) (header ${names.map((name) => `(${name} ${setOf(members, (k) => `v${(n + k) % 40}`)})`).join(" ")}))`;
    const { rules } = await epochOfShape([pattern, () => ({})], count);
    // In full, 2,000 entries a member. The tree allows 16 copies, each an entry under at most four nodes.
    expect(treeSize(rules) / (count * names.length * members)).toBeLessThan(16 * 5);
  });
});
