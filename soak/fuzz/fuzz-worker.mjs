import { SpocpError } from "../../dist/index.js";
import { serveCapped } from "../lib/capped.mjs";
import { tally } from "../lib/scenario.mjs";
import { mutate } from "./mutate.mjs";
import { TARGETS } from "./targets.mjs";

await serveCapped(async ({ seed, inputs }, announce) => {
  const outcomes = {};
  const faults = new Map();
  for (const [name, { seeds, run }] of Object.entries(TARGETS)) {
    outcomes[name] = {};
    for (let number = 0; number < inputs; number++) {
      const label = `${name}, seed ${seed}, input ${number}`;
      const bytes = mutate(seeds, label);
      announce(label);
      try {
        tally(outcomes[name], await run(bytes));
      } catch (error) {
        const isTyped = error instanceof SpocpError && error.code !== "internal";
        tally(outcomes[name], isTyped ? error.code : "FAULT");
        const kind = `${name}: ${error}`;
        if (!isTyped && !faults.has(kind)) faults.set(kind, `${label}: ${JSON.stringify(`${bytes}`.slice(0, 400))}`);
      }
    }
  }
  return { outcomes, faults: Object.fromEntries(faults) };
});
