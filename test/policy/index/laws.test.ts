import { describe, expect, it } from "vitest";
import { NO, YES } from "../../../src/policy/patterns/outcome.js";
import { matchRule } from "../../../src/policy/rules/evaluate.js";
import { Dice } from "../../support/dice.js";
import { generateRequest, generateRule, generateRules } from "../../support/generated-policy.js";
import { askerOf, generatedEpoch } from "./asking.js";

/** Generated requests, each decided before and after a change to a generated policy. */
async function* trials(change = (rules: string[], _dice: Dice) => rules) {
  for (let seed = 1000; seed < 1020; seed++) {
    const dice = new Dice(seed);
    const texts = generateRules(dice, 80);
    const epoch = await generatedEpoch(texts);
    const [ask, askChanged] = [askerOf(epoch), askerOf(await generatedEpoch(change(texts, dice)))];
    for (let round = 0; round < 60; round++) {
      const asked = generateRequest(dice);
      const { answer, queries } = await ask(asked);
      const outcomes = (effect: string, query) =>
        epoch.rules.flatMap((rule) => (rule.effect === effect && !rule.options.dryRun ? [matchRule(rule, query)] : []));
      yield {
        where: `seed ${seed}: ${JSON.stringify(asked)}`,
        before: answer.decision,
        after: (await askChanged(asked)).answer.decision,
        isAllowed: queries.every((query) => outcomes("allow", query).includes(YES)),
        isDenied: queries.some((query) => outcomes("deny", query).some((outcome) => outcome !== NO)),
      };
    }
  }
}

describe("the laws of a policy", () => {
  it("default deny: what no allow matches is denied", async () => {
    let cases = 0;
    for await (const { where, before, after, isAllowed, isDenied } of trials(() => [])) {
      expect(after, where).toBe("deny");
      if (isAllowed || isDenied) continue;
      expect(before, where).toBe("deny");
      cases++;
    }
    expect(cases).toBeGreaterThan(50);
  });

  it("deny wins: a deny that matches or is in doubt beats every allow", async () => {
    let cases = 0;
    for await (const { where, before, isAllowed, isDenied } of trials()) {
      if (!isAllowed) continue;
      expect(before, where).toBe(isDenied ? "deny" : "allow");
      if (isDenied) cases++;
    }
    expect(cases).toBeGreaterThan(20);
  });

  it("order never changes a decision", async () => {
    const decisions = new Set();
    for await (const { where, before, after } of trials((rules, dice) => dice.shuffled(rules))) {
      expect(after, where).toBe(before);
      decisions.add(before);
    }
    expect(decisions).toEqual(new Set(["allow", "deny"]));
  });

  it.each([
    ["a new allow never denies", "allow"],
    ["a new deny never allows", "deny"],
  ] as const)("%s", async (_law, effect) => {
    const add = (rules: string[], dice: Dice) =>
      dice.shuffled([...rules, ...rules.slice(40).map((_, at) => generateRule(dice, { name: `new${at}`, effect }))]);
    let changes = 0;
    for await (const { where, before, after } of trials(add)) {
      if (after === before) continue;
      expect(after, where).toBe(effect);
      changes++;
    }
    expect(changes).toBeGreaterThan(20);
  });
});
