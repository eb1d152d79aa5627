// What valid callers feel while a fifth of the traffic has fresh, badly signed ML-DSA-87 tokens.
import { generateSigningKey, mintSubjectToken } from "../../dist/index.js";
import { cpuSeconds } from "../harness/vitals.mjs";
import { factor, figure, interleaved, median, percentile, printTable, reportTarget, withSpread } from "../measure.mjs";
import { options } from "../options.mjs";
import { allowedBodies, countReasons, sendPaced } from "./lib/paced.mjs";
import { introduceUsers } from "./lib/questions.mjs";
import { runBenchmark } from "./lib/rig.mjs";
import { startShopSidecar } from "./lib/shop.mjs";
import { question } from "./lib/workload.mjs";

// At this rate V8 collects the whole heap every 10 to 20 s. A shorter round's p99 would only tell whether it held one.
const PLAN = options.quick ? { rounds: 1, warmUps: 1, seconds: 2 } : { rounds: 5, warmUps: 1, seconds: 10 };
const RULES = 10_000;
const PER_SECOND = 1000;
const CHECKS = PER_SECOND * PLAN.seconds;
const FORGED_ONE_IN = 5;
const EXPECTED_REFUSALS = ["token_invalid_signature", "overloaded"];

const key = generateSigningKey("mldsa87");
const genuine = mintSubjectToken({ identity: "user", provider: "pq", expiresAt: new Date(Date.now() + 7.2e6), key });
let forgedSoFar = 0;

/** @returns {string} a new name under a real signature: it is well formed, so only a whole verification refutes it */
function forge() {
  const name = Buffer.from(`forger${forgedSoFar++}`).toString("base64url");
  return genuine.split(".").with(1, name).join(".");
}

await runBenchmark(async () => {
  const providers = { pq: { algorithm: key.algorithm, publicKey: key.publicKey.toBase64(), prefix: "pq:" } };
  const sidecar = await startShopSidecar({ rules: RULES, providers });
  await introduceUsers(sidecar, RULES);
  const validAt = allowedBodies(sidecar, RULES);

  /** @param {(n: number) => boolean} isForged */
  const runRound = async (isForged) => {
    const bodies = Array.from({ length: CHECKS }, (_, n) =>
      isForged(n) ? sidecar.protocol.encode({ ...question({ rule: 0, user: 0 }), token: forge() }) : validAt(n),
    );
    const cpuBefore = cpuSeconds(sidecar.child.pid);
    const outcomes = await sendPaced(sidecar, {
      perSecond: PER_SECOND,
      bodyAt: (n) => bodies[n],
      isDone: (sent) => sent === CHECKS,
    });
    const forged = outcomes.filter((_, n) => isForged(n));
    if (forged.some(({ isAllowed, reason }) => isAllowed || !EXPECTED_REFUSALS.includes(reason))) {
      throw new Error(`forgeries got unexpected answers: ${countReasons(forged)}`);
    }
    const valid = outcomes.filter((_, n) => !isForged(n));
    const times = valid.map(({ ms }) => ms);
    return {
      p50: median(times),
      p99: percentile(times, 0.99),
      busy: (100 * (cpuSeconds(sidecar.child.pid) - cpuBefore)) / PLAN.seconds,
      failures: valid.filter(({ isAllowed }) => !isAllowed),
      forged,
    };
  };
  const trials = [() => runRound(() => false), () => runRound((n) => n % FORGED_ONE_IN === 0)];
  const [quiet, mixed] = await interleaved(trials, PLAN);

  console.log(
    `${figure(PER_SECOND)} checks a second; the valid ones go round 1,000 paths and users with known tokens.`,
  );
  console.log(`All the sidecar's threads share one core. Medians of ${PLAN.rounds} rounds, with their range.`);
  printTable([
    ["Valid callers", "p50, ms", "p99, ms", "% of the core used"],
    ...Object.entries({ Quiet: quiet, "A fifth forged": mixed }).map(([name, rounds]) => [
      name,
      ...["p50", "p99", "busy"].map((column) => withSpread(rounds.map((round) => round[column]))),
    ]),
  ]);
  console.log(`Forgeries refused: ${countReasons(mixed.flatMap(({ forged }) => forged))}`);
  const failures = [...quiet, ...mixed].flatMap((round) => round.failures);
  reportTarget("no valid caller fails", { isMet: failures.length === 0, measured: countReasons(failures) });
  const ratios = mixed.map(({ p99 }, at) => p99 / quiet[at].p99);
  reportTarget("their p99 is at most 3× the quiet one", {
    isMet: median(ratios) <= 3,
    measured: withSpread(ratios, factor),
  });
});
