// The sidecar's resident memory under saturating load, and while it reloads under that load.
import { figure, interleaved, median, printTable, reportTarget, withSpread } from "../measure.mjs";
import { introduceUsers } from "./lib/client.mjs";
import { ABOUT_THE_LOAD, loadRounds } from "./lib/h2load.mjs";
import { isQuick, residentMb, runBenchmark } from "./lib/rig.mjs";
import { startSidecar } from "./lib/sidecar.mjs";

const PLAN = isQuick ? { rounds: 1, warmUps: 0, seconds: 4 } : { rounds: 3, warmUps: 0, seconds: 15 };
const TARGETS = [
  { rules: 1000, limitMb: 120 },
  { rules: 100_000, limitMb: 400 },
];
const COLUMNS = { start: "Peak until ready", steady: "Steady", peak: "Peak under load", reload: "Peak in a reload" };
const SAMPLE_MS = 20;

/**
 * @param {import("./lib/rig.mjs").Program} program
 * @param {() => Promise<unknown>} work
 * @returns {Promise<{steady: number, peak: number}>} steady is the median over the second half of the work
 */
async function watchMemory(program, work) {
  const before = residentMb(program);
  const samples = [before.now];
  const timer = setInterval(() => samples.push(residentMb(program).now), SAMPLE_MS);
  await work();
  clearInterval(timer);
  // The kernel's mark also catches a spike between samples, but may date from before the work.
  const { highest } = residentMb(program);
  const peak = Math.max(...samples, highest > before.highest ? highest : 0);
  return { steady: median(samples.slice(samples.length >> 1)), peak };
}

/**
 * @param {number} rules
 * @returns {Promise<Record<keyof typeof COLUMNS, number>>}
 */
async function measure(rules) {
  const sidecar = await startSidecar({ rules });
  const start = residentMb(sidecar).highest;
  await introduceUsers(sidecar, rules);
  const runRound = loadRounds(sidecar, { rules, seconds: 1 });

  const { steady, peak } = await watchMemory(sidecar, async () => {
    const end = performance.now() + PLAN.seconds * 1000;
    while (performance.now() < end) await runRound();
  });
  // A reload takes much of the core, and a longer queue would then be shed.
  const runLighterRound = loadRounds(sidecar, { rules, seconds: 1, streams: 1 });
  const reload = sidecar.prepareReload();
  const reloading = await watchMemory(sidecar, async () => {
    let isReloaded = false;
    const reloaded = reload().finally(() => {
      isReloaded = true;
    });
    while (!isReloaded) await runLighterRound();
    await reloaded;
  });
  await sidecar.stop();
  return { start, steady, peak, reload: reloading.peak };
}

await runBenchmark(async () => {
  const trials = TARGETS.map((target) => () => measure(target.rules));
  const results = await interleaved(trials, PLAN);
  console.log(`${ABOUT_THE_LOAD}\nDuring the reload, each process has one call in flight.`);
  console.log(`Medians over new processes (${PLAN.rounds} each), with their range, after ${PLAN.seconds} s of load.`);
  printTable([
    ["Resident MB (10⁶ bytes)", ...Object.values(COLUMNS)],
    ...results.map((runs, at) => [
      `${figure(TARGETS[at].rules)} rules`,
      ...Object.keys(COLUMNS).map((column) => withSpread(runs.map((run) => run[column]))),
    ]),
  ]);
  for (const [at, { rules, limitMb }] of TARGETS.entries()) {
    const peak = median(results[at].map((run) => run.peak));
    reportTarget(`${figure(rules)} rules peak at ${limitMb} MB at most under load`, {
      isMet: peak <= limitMb,
      measured: `${figure(peak)} MB, ${(peak / limitMb).toFixed(2)}× the limit`,
    });
  }
});
