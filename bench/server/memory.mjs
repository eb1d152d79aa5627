// The sidecar's resident memory under saturating load, and while it reloads under that load.

import { residentMb, watchResidentMb } from "../harness/vitals.mjs";
import { figure, interleaved, median, printTable, reportTarget, withSpread } from "../measure.mjs";
import { options } from "../options.mjs";
import { ABOUT_THE_LOAD, loadRounds } from "./lib/h2load.mjs";
import { introduceUsers } from "./lib/questions.mjs";
import { runBenchmark } from "./lib/rig.mjs";
import { startShopSidecar } from "./lib/shop.mjs";

const PLAN = options.quick ? { rounds: 1, warmUps: 0, seconds: 4 } : { rounds: 3, warmUps: 0, seconds: 15 };
const SIZES = [1000, 100_000];
/** For the largest size. */
const LIMIT_MB = 400;
const COLUMNS = { start: "Peak until ready", steady: "Steady", peak: "Peak under load", reload: "Peak in a reload" };

/**
 * @param {number} rules
 * @returns {Promise<Record<keyof typeof COLUMNS, number>>}
 */
async function measure(rules) {
  const sidecar = await startShopSidecar({ rules });
  const { pid } = sidecar.child;
  const start = residentMb(pid).highest;
  await introduceUsers(sidecar, rules);
  const runRound = loadRounds(sidecar, { rules, seconds: 1 });
  async function load() {
    const end = performance.now() + PLAN.seconds * 1000;
    while (performance.now() < end) await runRound();
  }
  const { steady, peak } = await watchResidentMb(pid, load());

  // A reload takes much of the core, and a longer queue would then be shed.
  const runLighterRound = loadRounds(sidecar, { rules, seconds: 1, streams: 1 });
  const reload = sidecar.prepareReload();
  async function reloadUnderLoad() {
    let isReloaded = false;
    const reloaded = reload().finally(() => {
      isReloaded = true;
    });
    while (!isReloaded) await runLighterRound();
    await reloaded;
  }
  const reloading = await watchResidentMb(pid, reloadUnderLoad());
  await sidecar.stop();
  return { start, steady, peak, reload: reloading.peak };
}

await runBenchmark(async () => {
  const trials = SIZES.map((rules) => () => measure(rules));
  const results = await interleaved(trials, PLAN);
  console.log(`${ABOUT_THE_LOAD}\nDuring the reload, each process has one call in flight.`);
  console.log(`Medians over new processes (${PLAN.rounds} each), with their range, after ${PLAN.seconds} s of load.`);
  printTable([
    ["Resident MB (10⁶ bytes)", ...Object.values(COLUMNS)],
    ...results.map((runs, at) => [
      `${figure(SIZES[at])} rules`,
      ...Object.keys(COLUMNS).map((column) => withSpread(runs.map((run) => run[column]))),
    ]),
  ]);
  const peak = median(results.at(-1).map((run) => run.peak));
  reportTarget(`${figure(SIZES.at(-1))} rules peak at ${LIMIT_MB} MB at most under load`, {
    isMet: peak <= LIMIT_MB,
    measured: `${figure(peak)} MB, ${(peak / LIMIT_MB).toFixed(2)}× the limit`,
  });
});
