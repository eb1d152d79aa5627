import { expect, it } from "vitest";
import { Authorizer, PolicyError, type SearchRequest } from "../../../src/index.js";
import { Dice } from "../../support/dice.js";
import { ACTIONS, DOCS, generateData, generateProperties, generateRule, USERS } from "./cases.js";

const POLICIES = 200;
const NAMES = { subject: USERS, resource: DOCS, action: ACTIONS };

it("a search returns a name exactly when evaluating it says allow", async () => {
  const seen = { loaded: 0, subject: 0, resource: 0, action: 0, deniedByRule: 0, dryRun: 0 };
  for (let seed = 0; seed < POLICIES; seed++) {
    const dice = new Dice(seed);
    let count = 0;
    const rules = dice.times(1, 4, () => generateRule(dice, `r${count++}`)).join("\n");
    const authorizer = new Authorizer();
    try {
      await authorizer.update({ rules, ...generateData(dice) });
    } catch (error) {
      if (error instanceof PolicyError) continue; // A rule that can never match.
      throw error;
    }
    seen.loaded++;

    // Several searches share an epoch, so anything that one leaves in a cache meets the next.
    for (let round = 0; round < 4; round++) {
      const properties = () => (dice.chance(0.3) ? generateProperties(dice) : undefined);
      const whole = {
        subject: dice.chance(0.05) ? undefined : { type: "user", id: dice.pick(USERS), properties: properties() },
        resource: { type: "doc", id: dice.pick([...DOCS, "unknown"]), properties: properties() },
        action: { name: dice.pick(ACTIONS), properties: properties() },
        context: generateProperties(dice),
      };
      for (const find of ["subject", "resource", "action"] as const) {
        const part = (name: string) =>
          find === "action" ? { name } : { type: find === "subject" ? "user" : "doc", id: name };
        const allowed: string[] = [];
        for (const name of NAMES[find]) {
          const { decision, reason, dryRunMatches } = await authorizer.evaluate({ ...whole, [find]: part(name) });
          if (decision === "allow") allowed.push(name);
          if (reason === "denied_by_rule") seen.deniedByRule++;
          if (dryRunMatches) seen.dryRun++;
        }
        if (allowed.length > 0 && allowed.length < NAMES[find].length) seen[find]++;

        const ignored = { ...part("ann"), properties: generateProperties(dice) };
        const request = { ...whole, find, [find]: ignored } as SearchRequest;
        const { results } = await authorizer.search(request);
        expect(results, `seed ${seed}\n${rules}\n${JSON.stringify(request)}`).toEqual(allowed.sort());
      }
    }
  }
  // The law says little where all or none are allowed, so enough searches of each kind must fall between.
  expect(seen.loaded).toBeGreaterThan(POLICIES * 0.8);
  for (const [what, times] of Object.entries(seen)) expect(times, what).toBeGreaterThan(50);
});
