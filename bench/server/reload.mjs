// The longest gap between answers while 100,000 rules reload, beside an equally long spell without a reload.
import { setTimeout as sleep } from "node:timers/promises";
import { figure, interleaved, median, percentile, printTable, reportTarget, withSpread } from "../measure.mjs";
import { options } from "../options.mjs";
import { allowedBodies, countReasons, sendPaced } from "./lib/paced.mjs";
import { introduceUsers } from "./lib/questions.mjs";
import { runBenchmark } from "./lib/rig.mjs";
import { startShopSidecar } from "./lib/shop.mjs";

const PLAN = { rounds: options.quick ? 1 : 3, warmUps: 0 };
const RULES = 100_000;
const PER_SECOND = 500;
const LIMIT_MS = 50;
const WARM_UP_MS = 2000;
/** The old epoch is collected after the swap, and that is part of the reload's cost. */
const AFTERMATH_MS = 1000;
const COLUMNS = { gap: "Longest gap", slowest: "Slowest check", p99: "p99", length: "Length of a round" };

await runBenchmark(async () => {
  const sidecar = await startShopSidecar({ rules: RULES });
  await introduceUsers(sidecar, RULES);
  const bodyAt = allowedBodies(sidecar, RULES);
  let lastLength = 0;
  let failures = [];

  /** @type {(work: () => Promise<unknown>) => Promise<Record<keyof typeof COLUMNS, number>>} */
  const checkDuring = async (work) => {
    let isOver = false;
    const start = performance.now();
    const sending = sendPaced(sidecar, { perSecond: PER_SECOND, bodyAt, isDone: () => isOver });
    await work();
    isOver = true;
    lastLength = performance.now() - start;
    const outcomes = await sending;
    failures = failures.concat(outcomes.filter(({ isAllowed }) => !isAllowed));
    const moments = [start, ...outcomes.map(({ answeredAt }) => answeredAt).sort((a, b) => a - b)];
    const gap = Math.max(...moments.slice(1).map((moment, at) => moment - moments[at]));
    const times = outcomes.map(({ ms }) => ms);
    return { gap, slowest: Math.max(...times), p99: percentile(times, 0.99), length: lastLength };
  };
  const withReload = () => {
    const reload = sidecar.prepareReload();
    return checkDuring(() => reload().then(() => sleep(AFTERMATH_MS)));
  };

  await checkDuring(() => sleep(WARM_UP_MS));
  const results = await interleaved([withReload, () => checkDuring(() => sleep(lastLength))], PLAN);

  console.log(`${PER_SECOND} allowed checks a second over 1,000 paths and users, from the edit until a second after`);
  console.log(`the new rule answers. Medians of ${PLAN.rounds} rounds, with their range.`);
  printTable([
    ["ms", ...Object.values(COLUMNS)],
    ...results.map((rounds, at) => [
      ["With a reload", "Without"][at],
      ...Object.keys(COLUMNS).map((column) => withSpread(rounds.map((round) => round[column]))),
    ]),
  ]);
  reportTarget("no check fails", { isMet: failures.length === 0, measured: countReasons(failures) });
  const [reloading, control] = results.map((rounds) => median(rounds.map(({ gap }) => gap)));
  reportTarget(`a reload of 100,000 rules stalls checks for ${LIMIT_MS} ms at most`, {
    isMet: reloading <= LIMIT_MS,
    measured: `${figure(reloading)} ms, ${(reloading / LIMIT_MS).toFixed(2)}× the limit; ${figure(control)} ms without`,
  });
});
