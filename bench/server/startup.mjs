// From the start of the process until the sidecar is ready, on one core.

import { cpuSeconds } from "../harness/vitals.mjs";
import { figure, interleaved, median, printTable, reportTarget, withSpread } from "../measure.mjs";
import { options } from "../options.mjs";
import { verifyAnswers } from "./lib/questions.mjs";
import { runBenchmark } from "./lib/rig.mjs";
import { startShopSidecar } from "./lib/shop.mjs";
import { deniedQuestions, question, USERS } from "./lib/workload.mjs";

const PLAN = options.quick ? { rounds: 1, warmUps: 0 } : { rounds: 5, warmUps: 1 };
const TARGETS = [
  { rules: 1000, limitMs: 1000 },
  { rules: 100_000, limitMs: 3000 },
];

/**
 * @param {number} rules
 * @returns {Promise<{clock: number, cpu: number}>} milliseconds
 */
async function measure(rules) {
  const sidecar = await startShopSidecar({ rules });
  const cpu = cpuSeconds(sidecar.child.pid) * 1000;
  await verifyAnswers(sidecar, [question({ rule: rules - 1, user: USERS - 1 }), ...deniedQuestions(rules)]);
  await sidecar.stop();
  return { clock: sidecar.startSeconds * 1000, cpu };
}

await runBenchmark(async () => {
  const trials = TARGETS.map((target) => () => measure(target.rules));
  const results = await interleaved(trials, PLAN);
  console.log(`Medians over new processes (${PLAN.rounds} each), with their range. The last rule must then answer.`);
  printTable([
    ["ms to ready", "By the clock", "CPU time"],
    ...results.map((runs, at) => [
      `${figure(TARGETS[at].rules)} rules`,
      withSpread(runs.map(({ clock }) => clock)),
      withSpread(runs.map(({ cpu }) => cpu)),
    ]),
  ]);
  for (const [at, { rules, limitMs }] of TARGETS.entries()) {
    const ms = median(results[at].map(({ clock }) => clock));
    reportTarget(`${figure(rules)} rules are ready in ${figure(limitMs)} ms`, {
      isMet: ms <= limitMs,
      measured: `${figure(ms)} ms, ${(ms / limitMs).toFixed(2)}× the limit`,
    });
  }
});
