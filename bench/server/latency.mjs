// The time that authorization adds to a request through a real Envoy, at 1,000 requests a second.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { newFolder } from "../harness/program.mjs";
import { interleaved, median, percentile, printTable, reportTarget, withSpread } from "../measure.mjs";
import { options } from "../options.mjs";
import { headerFlags, loadRounds, startH2load } from "./lib/h2load.mjs";
import { ABOUT_THE_PEER, startPeer } from "./lib/peer.mjs";
import { startProxy } from "./lib/proxy.mjs";
import { introduceUsers } from "./lib/questions.mjs";
import { runBenchmark } from "./lib/rig.mjs";
import { startShopSidecar } from "./lib/shop.mjs";
import { clientHeaders, deniedQuestions, HOST, question, TEAMS, USERS } from "./lib/workload.mjs";

/** A round's p50 doubles when the clients' timers happen to line up, so it takes many rounds. */
const PLAN = options.quick ? { rounds: 1, warmUps: 1, seconds: 2 } : { rounds: 21, warmUps: 2, seconds: 2 };
const RULES = 10_000;
/** h2load's timer ticks 100 times a second at most, and sends in bursts above that. */
const CLIENTS = 10;
const PER_CLIENT_SECOND = 100;
/** Each client runs this much longer than a round, so that all overlap for a whole one. */
const LEAD_SECONDS = 0.5;

/**
 * @param {string} origin
 * @returns {() => Promise<{p50: number, p99: number, failed: number}>} runs one round; times are in ms
 */
function latencyRounds(origin) {
  const folder = newFolder();
  let usersSoFar = 0;

  /** @type {(user: number) => Promise<{startUs: number, status: number, ms: number}[]>} */
  const runClient = async (user) => {
    const asked = Array.from({ length: RULES / TEAMS }, (_, n) => question({ rule: n * TEAMS + (user % TEAMS), user }));
    const [uris, log] = [join(folder, `uris${user}`), join(folder, `log${user}`)];
    writeFileSync(uris, asked.map(({ path }) => `${origin}${path}\n`).join(""));
    const flags = [`--rps=${PER_CLIENT_SECOND}`, "--max-concurrent-streams=100", `--input-file=${uris}`];
    const headers = headerFlags({ ":authority": HOST, ...clientHeaders(asked[0].token) });
    const requests = PER_CLIENT_SECOND * (PLAN.seconds + LEAD_SECONDS);
    await startH2load({ requests, flags: [...flags, ...headers, `--log-file=${log}`] }).finished;
    const lines = readFileSync(log, "utf8").trim().split("\n");
    rmSync(log);
    return lines
      .map((line) => line.split("\t").map(Number))
      .map(([startUs, status, us]) => ({ startUs, status, ms: us / 1000 }));
  };

  return async () => {
    const logs = await Promise.all(Array.from({ length: CLIENTS }, () => runClient(usersSoFar++ % USERS)));
    const starts = logs.map((log) => log.map(({ startUs }) => startUs));
    const from = Math.max(...starts.map((times) => Math.min(...times)));
    const until = Math.min(...starts.map((times) => Math.max(...times)));
    const times = logs.flat().flatMap(({ startUs, ms }) => (startUs > from && startUs < until ? [ms] : []));
    if (times.length === 0) throw new Error("the clients never ran at the same time: the machine is too busy");
    const failed = logs.flat().filter(({ status }) => status !== 200).length;
    return { p50: median(times), p99: percentile(times, 0.99), failed };
  };
}

/**
 * @param {import("./lib/questions.mjs").Server} server
 * @param {"extAuthz" | "opa"} filter
 * @returns {Promise<string>} the origin of an Envoy that is seen to enforce the warmed-up server's answers
 */
async function behindEnvoy(server, filter) {
  await introduceUsers(server, RULES);
  await loadRounds(server, { rules: RULES, seconds: 1 })();
  const origin = await startProxy({ filter, authorizer: server.address });
  for (const { path, token, isAllowed } of [question({ rule: 0, user: 0 }), ...deniedQuestions(RULES)]) {
    const { status } = await fetch(origin + path, { headers: clientHeaders(token) });
    if (!(isAllowed ? [200] : [401, 403]).includes(status)) throw new Error(`${server.name}: ${status} for ${path}`);
  }
  return origin;
}

await runBenchmark(async () => {
  const origins = {
    "No filter": await startProxy({ filter: "none" }),
    Sidecar: await behindEnvoy(await startShopSidecar({ rules: RULES }), "extAuthz"),
    "OPA server": await behindEnvoy(await startPeer({ rules: RULES }), "opa"),
  };
  const results = await interleaved(Object.values(origins).map(latencyRounds), PLAN);
  const [bare, sidecar, opa] = results;
  const added = (rounds, name) => rounds.map((round, at) => round[name] - bare[at][name]);
  const show = (values) => withSpread(values, (ms) => ms.toFixed(2));
  const names = ["p50", "p99"];

  console.log(`10,000 rules. A round is ${CLIENTS} h2load processes at ${PER_CLIENT_SECOND} requests a second,`);
  console.log(`each a new user who goes round ${RULES / TEAMS} paths. Envoy shares their core.`);
  console.log(`${ABOUT_THE_PEER}\nEnvoy asks it from a Lua filter, whose time counts as the peer's.`);
  console.log(`Medians of ${PLAN.rounds} rounds, with their range.`);
  printTable([
    ["ms", ...names, ...names.map((name) => `Added ${name}`)],
    ...results.map((rounds, at) => [
      Object.keys(origins)[at],
      ...names.map((name) => show(rounds.map((round) => round[name]))),
      ...names.map((name) => (rounds === bare ? "" : show(added(rounds, name)))),
    ]),
  ]);
  const failed = results.map((rounds) => rounds.reduce((sum, round) => sum + round.failed, 0));
  reportTarget("every answer is a 200", {
    isMet: failed.every((count) => count === 0),
    measured: `others, by row: ${failed.join(", ")}`,
  });
  for (const name of names) {
    const [ours, theirs] = [sidecar, opa].map((rounds) => median(added(rounds, name)));
    reportTarget(`the added ${name} is below the OPA server's`, {
      // A refusal is quick, so it would flatter the sidecar.
      isMet: ours < theirs && failed[results.indexOf(sidecar)] === 0,
      measured: `${ours.toFixed(2)} ms against ${theirs.toFixed(2)} ms, ${(ours / theirs).toFixed(2)}×`,
    });
  }
});
