// What callers of real Envoy feel when they ask for ten times what the sidecar can decide.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { newFolder } from "../harness/program.mjs";
import { figure, percentile, printTable, reportTarget } from "../measure.mjs";
import { options } from "../options.mjs";
import { headerFlags, startH2load } from "./lib/h2load.mjs";
import { startProxy } from "./lib/proxy.mjs";
import { runBenchmark } from "./lib/rig.mjs";
import { startShopSidecar } from "./lib/shop.mjs";
import { clientHeaders, HOST, question } from "./lib/workload.mjs";

const SECONDS = options.quick ? 8 : 16;
const FACTOR = 10;
/** h2load's timer ticks 100 times a second at most. */
const PER_CLIENT_SECOND = 100;
const TIMEOUT_MS = 200;

// Envoy on one core cannot send ten times the usual checks, so each is made costly. No index sees through a `not`.
const suffixes = Array.from({ length: 500 }, (_, at) => `(* suffix -${at})`).join(" ");
const COSTLY_RULE = `(deny costly (http GET (*) (header (x-list (* not (* not (* set ${suffixes})))))))`;

await runBenchmark(async () => {
  const sidecar = await startShopSidecar({ rules: 1000, moreRules: COSTLY_RULE });
  const origin = await startProxy({ filter: "extAuthz", authorizer: sidecar.address });
  const { path, token } = question({ rule: 0, user: 0 });
  const headers = headerFlags({ ":authority": HOST, ...clientHeaders(token), "x-list": "a,".repeat(60) });

  /** @type {(requests: number, flags: string[]) => Promise<{second: number, status: number, ms: number}[]>} */
  const send = async (requests, flags) => {
    const log = join(newFolder(), "log");
    await startH2load({ requests, flags: [...flags, ...headers, `--log-file=${log}`, origin + path] }).finished;
    const lines = readFileSync(log, "utf8").trim().split("\n");
    const rows = lines.map((line) => line.split("\t").map(Number));
    const firstUs = rows.reduce((first, [startUs]) => Math.min(first, startUs), Number.POSITIVE_INFINITY);
    return rows.map(([startUs, status, us]) => ({ second: (startUs - firstUs) / 1e6, status, ms: us / 1000 }));
  };
  const measureCapacity = async () => {
    const answers = await send(300, ["--max-concurrent-streams=4"]);
    if (answers.some(({ status }) => status !== 200)) throw new Error("a request was refused without an overload");
    return answers.length / Math.max(...answers.map(({ second, ms }) => second + ms / 1000));
  };

  // The first round warms up.
  await measureCapacity();
  const capacity = await measureCapacity();
  const clients = Math.ceil((capacity * FACTOR) / PER_CLIENT_SECOND);
  const flags = [`--clients=${clients}`, `--rps=${PER_CLIENT_SECOND}`, "--max-concurrent-streams=1000"];
  const answers = await send(clients * PER_CLIENT_SECOND * SECONDS, flags);
  const shed = await sidecar.decisionsOtherThan("allowed");

  const halves = [true, false].map((isFirst) => answers.filter(({ second }) => second < SECONDS / 2 === isFirst));
  const time = (half, share) =>
    percentile(
      half.map(({ ms }) => ms),
      share,
    );
  console.log(`The sidecar can decide ${figure(capacity)} a second, and gets ${figure(clients * PER_CLIENT_SECOND)}.`);
  printTable([
    [`Half of ${SECONDS} s`, "Allowed a second", "p50, ms", "p99, ms"],
    ...halves.map((half, at) => [
      ["First", "Second"][at],
      figure(half.filter(({ status }) => status === 200).length / (SECONDS / 2)),
      ...[0.5, 0.99].map((share) => figure(time(half, share))),
    ]),
  ]);
  const refused = answers.filter(({ status }) => status !== 200).length;
  console.log(
    `Of ${figure(refused)} refusals, the sidecar shed ${figure(shed)}; Envoy's circuit breaker gave the rest.`,
  );
  const p99 = time(halves[1], 0.99);
  reportTarget(`once it sheds, 99% are answered in ${TIMEOUT_MS} ms`, {
    isMet: p99 <= TIMEOUT_MS,
    measured: `${figure(p99)} ms`,
  });
  // Shedding ends after half a second of calm.
  await sleep(1000);
  console.log(`A second later it allows every request again, ${figure(await measureCapacity())} a second.`);
});
