import { expect, it } from "vitest";
import { DOUBT, NO } from "../../../src/policy/patterns/outcome.js";
import { matchRule } from "../../../src/policy/rules/evaluate.js";
import { Dice } from "../../support/dice.js";
import { generateRequest, generateRules } from "../../support/generated-policy.js";
import { askerOf, generatedEpoch } from "./asking.js";

const SEEDS = 60;

it("the index decides as the scan does, and skips no rule that matches or is in doubt", async () => {
  const seen = new Map<string, number>();
  const count = (name: string, by = 1) => seen.set(name, (seen.get(name) ?? 0) + by);
  for (let seed = 0; seed < SEEDS; seed++) {
    const dice = new Dice(seed);
    const texts = generateRules(dice, dice.pick([10, 40, 120, 400]));
    const epoch = await generatedEpoch(texts);
    const indexed = askerOf(epoch);
    const scanned = askerOf({ ...epoch, index: { candidates: () => epoch.rules } });
    for (let round = 0; round < 80; round++) {
      const asked = generateRequest(dice);
      const where = `seed ${seed}: ${JSON.stringify(asked)}`;
      const { answer, queries } = await scanned(asked);
      for (const query of queries) {
        const candidates = new Set(epoch.index.candidates(query));
        const outcomes = epoch.rules.map((rule) => matchRule(rule, query));
        const missed = texts.filter((_, at) => outcomes[at] !== NO && !candidates.has(epoch.rules[at]));
        expect(missed, where).toEqual([]);
        count("rules", texts.length);
        count("skipped", texts.length - candidates.size);
        if (outcomes.includes(DOUBT)) count(`${query.tag} in doubt`);
      }
      expect((await indexed(asked)).answer, where).toEqual(answer);
      count(`${["http", "tcp", "resource"].find((kind) => kind in asked.request)} ${answer.reason}`);
      if (answer.dryRunMatches) count("dry run");
      if (answer.headers?.has("x-rule")) count("header");
      if (answer.decision === "allow" && answer.actors) count("delegated allow");
    }
  }
  const reasons = ["allowed", "denied_by_rule", "no_matching_rule", "delegation_denied"];
  const wanted = [
    ...["http", "tcp", "resource"].flatMap((kind) => reasons.map((reason) => `${kind} ${reason}`)),
    ...["http", "obo", "record"].map((tag) => `${tag} in doubt`),
    ...["dry run", "header", "delegated allow"],
  ];
  for (const name of wanted) expect.soft(seen.get(name), name).toBeGreaterThan(10);
  expect(seen.get("skipped") / seen.get("rules")).toBeGreaterThan(0.7);
});
