import { describe, expect, it } from "vitest";
import { Authorizer } from "../../../src/authorizer/authorizer.js";
import { NO, YES } from "../../../src/policy/patterns/outcome.js";
import { matchRule } from "../../../src/policy/rules/evaluate.js";
import { Schedule } from "../../../src/policy/schedule.js";
import { readRequest } from "../../../src/request/library.js";
import { normalRule } from "../../../src/review/cover/normal-rule.js";
import { diffPolicies } from "../../../src/review/diff/policies.js";
import { DisjointProver } from "../../../src/review/overlap/disjoint.js";
import { OverlapIndex } from "../../../src/review/overlap/overlap-index.js";
import { Dice } from "../../support/dice.js";
import { GENERATED_DATA, generateRequest, generateRule } from "../../support/generated-policy.js";
import { epochOf } from "../../support/policy.js";
import { generatedQueries } from "../cover/related.js";

const DATA = "groups: {subject: {staff: [alice, bob], ops: [bob], guests: [dave]}}";

async function changesOf(before: [string, string?], after: [string, string?]) {
  return diffPolicies(Schedule.of(await epochOf(...before)), Schedule.of(await epochOf(...after)));
}

async function isSwapSeen(effect: string, a: string, b: string) {
  const option = (n: number) => (effect === "allow" ? `(set-header x-n ${n})` : `(status 40${n})`);
  const rules = [a, b].map((pattern, at) => `(${effect} r${at} ${pattern} ${option(at)})`);
  return (await changesOf([rules.join("\n"), DATA], [rules.toReversed().join("\n"), DATA])).length > 0;
}

describe("two rules that swap places", () => {
  const [BOTH, DENIES, NEITHER] = [
    [true, true],
    [false, true],
    [false, false],
  ];

  it.each([
    ["(http GET)", "(http (*) /a)", BOTH],
    ["(http GET (* route /a/*))", "(http GET (* route /*/b/**))", BOTH],
    ["(http GET (* prefix /a/b))", "(http GET /a/bc)", BOTH],
    ["(http (subject (group staff)))", "(http (subject (group ops)))", BOTH],
    ["(http (subject (claim (role a))))", "(http (subject (claim (role b))))", BOTH],
    ["(http (via (actor (id a))))", "(http (via (actor (id b))))", BOTH],
    ["(http GET /a)", "(http GET /A)", DENIES],
    ["(http GET /a)", "(http GET (* prefix /a/))", DENIES],
    ["(http GET /a)", "(http GET (* not /a))", DENIES],
    ["(http (header (x a)))", "(http (header (x b)))", DENIES],
    ["(http (query (x a)))", "(http (* not (query (x))))", DENIES],
    ["(http (client (ip (* cidr 10.0.0.0/8))))", "(http (client (ip (* cidr 11.0.0.0/8))))", DENIES],
    ["(http GET)", "(http (* set PUT POST))", NEITHER],
    ["(http)", "(tcp)", NEITHER],
    ["(obo (http))", "(obo (record))", NEITHER],
    ["(http GET (* route /a/*))", "(http GET (* route /a/*/c/**))", NEITHER],
    ["(http GET (* prefix /a/b))", "(http GET (* route /a/c/**))", NEITHER],
    ["(http GET (* prefix /a/b))", "(http GET /a)", NEITHER],
    ["(http (host (* suffix .a.test)))", "(http (host (* suffix .b.test)))", NEITHER],
    ["(http (port (* range numeric lt 80)))", "(http (port (* range numeric ge 80)))", NEITHER],
    ["(http (tag (x a)))", "(http (tag (x (* prefix b))))", NEITHER],
    ["(http (* not (subject)))", "(http (subject (group staff)))", NEITHER],
    ["(http (subject (group staff)))", "(http (subject (group guests)))", NEITHER],
  ])("%s and %s", async (a, b, seen) => {
    expect([await isSwapSeen("allow", a, b), await isSwapSeen("deny", a, b)]).toEqual(seen);
  });

  it.each([
    ["(deny a (http) (status 403))", "(deny b (http GET))", 0],
    ["(deny a (http) (message no))", "(deny b (http GET))", 1],
    ["(deny a (http) (status 404) (dry-run))", "(deny b (http))", 0],
    ["(deny a (http) (status 404))", "(allow b (http) (set-header x y))", 0],
    ["(allow a (http) (set-header x y))", "(http GET)", 1],
  ])("%s and %s", async (a, b, count) => {
    expect(await changesOf([`${a}\n${b}`], [`${b}\n${a}`])).toHaveLength(count);
  });

  it("names the one rule that moved past many", async () => {
    const rules = Array.from({ length: 50 }, (_, n) => `(allow r${n} (http) (set-header x ${n}))`);
    const changes = await changesOf([rules.join("\n")], [[...rules.slice(1), rules[0]].join("\n")]);
    expect(changes).toMatchObject([
      { name: "r0", change: "moved", access: "same", passed: { name: "r1", side: "after" } },
    ]);
  });

  it("finds the one overlap among many shuffled rules", async () => {
    const rules = Array.from(
      { length: 8000 },
      (_, n) => `(allow r${n} (http GET /a/${n || 7999}) (set-header x ${n}))`,
    );
    expect(await changesOf([rules.join("\n")], [rules.toReversed().join("\n")])).toHaveLength(1);
  });
});

describe("the order of values", () => {
  const header = (pattern: string, ref: string) => `(allow a ${pattern} (set-header x (* ref ${ref})))`;
  const data = (first: string, second: string) => {
    const [groups, list] = [`{${first}: [GET], ${second}: [GET]}`, `[${first}, ${second}]`];
    return {
      subjects: `groups: {subject: ${groups}}`,
      actions: `groups: {action: ${groups}}`,
      processes: `groups: {process: ${groups}}`,
      users: `entities: {user: [{id: u, role: ${list}, group: ${list}, home: [{city: ${first}}, {city: ${second}}]}]}`,
      records: `entities: {record: [{id: r, role: ${list}}]}`,
    };
  };

  it.each([
    ["(http)", "subject group", ["subjects"]],
    ["(http)", "action group", ["actions"]],
    ["(tcp)", "process group", ["processes"]],
    ["(process)", "group", ["processes"]],
    ["(record)", "group", ["subjects"]],
    ["(obo (http))", "subject group", ["subjects"]],
    ["(http)", "via actor role", ["users", "records"]],
    ["(http)", "subject property group", ["users"]],
    ["(http)", "subject home city", ["users"]],
    ["(record)", "role", ["records"]],
    ["(http)", "subject claim role", []],
    ["(http)", "subject id", []],
  ])("counts in %s with a header from %s", async (pattern, ref, expected) => {
    const [rule, before, after] = [header(pattern, ref), data("a", "b"), data("b", "a")];
    const seen = [];
    for (const key of Object.keys(before))
      if ((await changesOf([rule, before[key]], [rule, after[key]])).length > 0) seen.push(key);
    expect(seen).toEqual(expected);
  });

  it("counts among routes that capture one name", async () => {
    const fields = ["(x (* route /{id}))", "(y (* route /{id}))"];
    const rule = (each: string[]) => header(`(http (header ${each.join(" ")}))`, "route id");
    expect(await changesOf([rule(fields)], [rule(fields.toReversed())])).toMatchObject([{ parts: ["options"] }]);
  });
});

it("sees a valueless property that is named like a built-in field, and no ignore", async () => {
  const user = (more: string): [string, string] => ["(http)", `entities: {user: [{id: a${more}}]}`];
  expect(await changesOf(user(""), user(", group: []"))).toHaveLength(1);
  expect(await changesOf(user(""), user(", role: []"))).toEqual([]);
  expect(
    await changesOf(["(allow a (http))"], ["(allow a (http) (ignore path-prefix))", "ignore: [weak-key]"]),
  ).toEqual([]);
});

describe("on generated policies", () => {
  it.each(["allow", "deny"] as const)("no query fires two %s rules that are held apart", async (effect) => {
    const dice = new Dice(1);
    const queries = await generatedQueries(3000);
    const texts = Array.from({ length: 400 }, (_, at) => generateRule(dice, { name: `r${at}`, effect }));
    const { rules, data } = await epochOf(texts.join("\n"), JSON.stringify(GENERATED_DATA));
    const fires = (outcome: number) => (effect === "allow" ? outcome === YES : outcome !== NO);
    const fired = rules.map((rule) =>
      BigInt(`0b${queries.map((query) => Number(fires(matchRule(rule, query)))).join("")}`),
    );
    const patterns = rules.map((rule) => normalRule(rule).pattern);
    const prover = new DisjointProver(effect, { data, steps: Number.POSITIVE_INFINITY });
    const index = new OverlapIndex(patterns, prover.root);
    const wrong = [];
    let apart = 0;
    for (const [a, pattern] of patterns.entries()) {
      const candidates = new Set(index.candidates(a));
      for (const [b, other] of patterns.entries()) {
        if (candidates.has(b) && !prover.areDisjoint(pattern, other)) continue;
        apart++;
        if (fired[a] & fired[b]) wrong.push([texts[a], texts[b]]);
      }
    }
    expect(wrong.slice(0, 3)).toEqual([]);
    expect(apart).toBeGreaterThan(rules.length ** 2 / 2);
  });

  it("gives the same answers wherever diff is silent", async () => {
    const authorizer = new Authorizer();
    const seen = { silent: 0, answeredOtherwise: 0 };
    for (let seed = 0; seed < 250; seed++) {
      const dice = new Dice(seed);
      const rules = dice.times(2, 5, () =>
        generateRule(dice, { name: `r${dice.below(1e9)}`, effect: dice.pick(["allow", "deny"]) }),
      );
      if (dice.chance(0.4))
        rules.push(`(allow any (http) (set-header x-list (* ref subject ${dice.pick(["id", "role", "group"])})))`);
      const { groups, entities } = GENERATED_DATA;
      const shuffledData = {
        ...GENERATED_DATA,
        groups: { ...groups, subject: Object.fromEntries(dice.shuffled(Object.entries(groups.subject))) },
        entities: {
          ...entities,
          user: entities.user.map((user) => ({ ...user, role: dice.shuffled([user.role].flat()) })),
        },
      };
      const before = await epochOf(rules.join("\n"), JSON.stringify(GENERATED_DATA));
      const after = await epochOf(dice.shuffled(rules).join("\n"), JSON.stringify(shuffledData));
      let differs = false;
      for (let count = 0; count < 60; count++) {
        const { request: given, at } = generateRequest(dice);
        const { request, chain } = readRequest(given);
        const answers = new Set();
        for (const epoch of [before, after]) {
          const {
            reason,
            status,
            message,
            headers = [],
          } = (await authorizer.examine(request, { epoch, chain, at })).decision;
          answers.add(JSON.stringify([reason, status, message, [...headers].sort()]));
        }
        differs ||= answers.size > 1;
      }
      const isSilent = diffPolicies(Schedule.of(before), Schedule.of(after)).length === 0;
      expect(isSilent && differs, `seed ${seed}`).toBe(false);
      seen.silent += Number(isSilent);
      seen.answeredOtherwise += Number(differs);
    }
    expect(seen.silent).toBeGreaterThan(60);
    expect(seen.answeredOtherwise).toBeGreaterThan(20);
  });
});
