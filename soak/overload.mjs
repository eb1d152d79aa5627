import { setTimeout as sleep } from "node:timers/promises";
import { frameCheck } from "../bench/harness/client.mjs";
import { waitFor } from "../bench/harness/program.mjs";
import { watchVitals } from "../bench/harness/vitals.mjs";
import { percentile } from "../bench/measure.mjs";
import { keepBusy, leaveCalmForASecond, tally, withSidecar } from "./lib/scenario.mjs";

/** Each flood gives its checks a deadline, as Envoy does, or none. A short one ends by count, and not by the clock. */
export const FULL = { burst: 5000, floods: [{ seconds: 14 }, { seconds: 14, timeoutMs: 200 }], judgesMeasures: true };
export const SHORT = { burst: 2000, floods: [{ untilShed: 300 }] };

const FACTOR = 10;
const MAX_IN_FLIGHT = 20_000;
/** Seconds of work wait in this queue. It gives up after `checks`, long after shedding should have begun. */
const STANDING_QUEUE = { width: 1000, checks: 20_000 };

// Receiving a check costs more than deciding a usual one, so only a costly decision leaves shedding much to save.
const suffixes = Array.from({ length: 500 }, (_, at) => `(* suffix -${at})`);
// No index sees through a `not`.
const RULES = `(http GET) (deny costly (http GET (*) (header (x-list (* not (* not (* set ${suffixes.join(" ")})))))))`;

export function run({ burst, floods, judgesMeasures }) {
  const headers = { "x-padding": "p".repeat(1000) };
  const cheap = frameCheck({ headers });
  const costly = frameCheck({ headers: { ...headers, "x-list": "a,".repeat(60) } });
  return withSidecar({ files: { "rules.spoc": RULES } }, async (sidecar) => {
    let warnings = 0;
    sidecar.log.on("entry", ({ reason }) => reason === "overloaded" && warnings++);
    const startedAt = performance.now();
    const calm = {};
    const sendBurst = (reasons) =>
      Promise.all(Array.from({ length: burst }, async () => tally(reasons, (await sidecar.check(cheap)).reason)));
    await sendBurst(calm);
    if (judgesMeasures) await Promise.all([sendBurst(calm), freeze(sidecar.child)]);

    const capacity = judgesMeasures ? await measureCapacity(sidecar, costly) : undefined;
    const counts = { "bursts, the first on a cold start": calm, "capacity, checks a second": capacity };
    const checks = { "no burst was shed": Object.keys(calm).join() === "allowed" };
    let shed = 0;
    for (const options of floods) {
      const name = options.timeoutMs ? `${options.timeoutMs} ms deadline` : "no deadline";
      const flooding = options.untilShed
        ? keepQueueStanding(sidecar, { ...options, frame: costly })
        : flood(sidecar, { ...options, frame: costly, rate: capacity * FACTOR });
      const { health, memory } = await watchVitals(sidecar, flooding);
      const { reasons, ...late } = await flooding;
      shed += reasons.overloaded ?? 0;
      await leaveCalmForASecond(sidecar);
      const after = {};
      await sendBurst(after);
      for (const [what, count] of Object.entries({ reasons, "second half": late, health, memory, after })) {
        counts[`${name}: ${what}`] = count;
      }
      checks[`${name}: some checks were shed, and some decided`] = reasons.overloaded > 0 && reasons.allowed > 0;
      checks[`${name}: no RPC failed, but by its deadline`] = !reasons.rpc_failed;
      checks[`${name}: /healthz answered throughout`] = health.failed === 0 && health.answered > 0;
      checks[`${name}: a burst a second later was all decided`] = after.allowed === burst;
      if (!judgesMeasures) continue;
      checks[`${name}: in the second half, the median answer took under 200 ms`] = late.medianMs < 200;
      checks[`${name}: memory stayed under 400 MB`] = memory.peakRssMb < 400;
    }
    if (shed > 0) await waitFor(sidecar, () => warnings > 0);
    const counted = (await sidecar.scrape()).sum("spocp_decisions_total", 'reason="overloaded"');
    counts.shed = { answers: shed, counted, warnings };
    // A deadline may pass while the answer is on its way.
    checks["every shed check was counted"] = floods.some(({ timeoutMs }) => timeoutMs)
      ? counted >= shed
      : counted === shed;
    checks["shedding was logged, at most once a second"] =
      warnings > 0 && warnings <= (performance.now() - startedAt) / 1000;
    return { counts, checks };
  });
}

/** Stands in for a very long garbage collection. */
async function freeze(child) {
  await sleep(100);
  child.kill("SIGSTOP");
  await sleep(2000);
  child.kill("SIGCONT");
}

async function measureCapacity({ check }, frame) {
  const forHalfASecond = () => {
    const end = performance.now() + 500;
    return keepBusy({ width: 4, goesOn: () => performance.now() < end }, () => check(frame));
  };
  // The first round warms up.
  await forHalfASecond();
  return 2 * (await forHalfASecond());
}

/** Sends a new check for each answer, so the queue stands however fast the machine is. */
async function keepQueueStanding({ check }, { frame, untilShed }) {
  const reasons = {};
  const goesOn = (sent) => sent < STANDING_QUEUE.checks && (reasons.overloaded ?? 0) < untilShed;
  await keepBusy({ width: STANDING_QUEUE.width, goesOn }, async () => tally(reasons, (await check(frame)).reason));
  return { reasons };
}

/** Sends at a fixed rate, whether or not answers come. */
async function flood({ check }, { frame, rate, seconds, timeoutMs }) {
  const reasons = {};
  const late = [];
  const pending = new Set();
  const startedAt = performance.now();
  const elapsed = () => (performance.now() - startedAt) / 1000;
  async function send() {
    const sentAt = elapsed();
    const { reason } = await check(frame, { timeoutMs });
    tally(reasons, reason);
    if (sentAt > seconds / 2) late.push({ reason, ms: Math.round((elapsed() - sentAt) * 1000) });
  }
  let sent = 0;
  while (elapsed() < seconds) {
    for (const due = elapsed() * rate; sent < due && pending.size < MAX_IN_FLIGHT; sent++) {
      const call = send().then(() => pending.delete(call));
      pending.add(call);
    }
    await sleep(5);
  }
  await Promise.all(pending);
  const times = late.map(({ ms }) => ms);
  const perSecond = (answers) => Math.round(answers.length / (seconds / 2));
  return {
    reasons,
    offeredPerSecond: perSecond(late),
    decidedInTimePerSecond: perSecond(late.filter(({ reason, ms }) => reason === "allowed" && ms <= 200)),
    medianMs: percentile(times, 0.5),
    p99Ms: percentile(times, 0.99),
  };
}
