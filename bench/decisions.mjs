import { Authorizer } from "../dist/authorizer/authorizer.js";
import { Schedule } from "../dist/policy/schedule.js";
import { toHttpRequest } from "../dist/request/http/description.js";
import {
  cpuTime,
  factor,
  figure,
  interleavedMedians,
  printTable,
  reportGrowth,
  reportTarget,
  scattered,
} from "./measure.mjs";
import { POLICY_KINDS, policyOfSize } from "./policies.mjs";

const SIZES = [100, 1000, 10_000, 100_000];
const SCAN_SIZE = 10_000;
const ROUNDS = { rounds: 11, warmUps: 3 };
const BATCH = 2000;
const SCAN_BATCH = 6;

/**
 * @param {ReturnType<typeof policyOfSize>} policy
 * @returns {Promise<Authorizer>}
 */
async function load(policy) {
  const authorizer = new Authorizer();
  await authorizer.update(policy);
  return authorizer;
}

/**
 * @param {Authorizer} authorizer
 * @param {{kind: import("./policies.mjs").PolicyKind, size: number, isHit: boolean, batch: number}} options
 * @returns {() => Promise<number>} a trial that gives microseconds a decision
 */
function decisionTrial(authorizer, { kind, size, isHit, batch }) {
  const next = scattered(size);
  return async () => {
    const cases = Array.from({ length: batch }, () => {
      const n = next() + (isHit ? 0 : size);
      const { host = "shop.example.com", path = "/api/orders/7", user = "alice" } = kind.request(n);
      const request = toHttpRequest({ method: "GET", url: `https://${host}${path}`, source: { ip: "192.0.2.7" } });
      return { request, options: { chain: [{ type: "user", id: user }] }, wanted: isHit ? `r${n}` : undefined };
    });
    const time = await cpuTime(() => {
      for (const { request, options, wanted } of cases) {
        const { reason, rule } = authorizer.examine(request, options).decision;
        if (rule !== wanted || reason !== (isHit ? "allowed" : "no_matching_rule")) {
          throw new Error(`Expected ${wanted ?? "no rule"}, but got ${reason} from ${rule ?? "no rule"}.`);
        }
      }
    });
    return time / batch;
  };
}

/**
 * @param {string} name
 * @param {import("./policies.mjs").PolicyKind} kind
 * @returns {Promise<{name: string, times: number[], growth: number, scan: number, speedUp: number}[]>}
 */
async function measureDecisions(name, kind) {
  const authorizers = [];
  for (const size of SIZES) authorizers.push(await load(policyOfSize(kind, size)));
  const { epoch } = authorizers[SIZES.indexOf(SCAN_SIZE)];
  const scanner = new Authorizer();
  scanner.activate(Schedule.of({ ...epoch, index: { candidates: () => epoch.rules } }));
  const rows = [];
  for (const isHit of [true, false]) {
    gc();
    const trials = [
      decisionTrial(scanner, { kind, size: SCAN_SIZE, isHit, batch: SCAN_BATCH }),
      ...SIZES.map((size, at) => decisionTrial(authorizers[at], { kind, size, isHit, batch: BATCH })),
    ];
    const [scan, ...times] = await interleavedMedians(trials, ROUNDS);
    const ratios = { growth: times.at(-1) / times[0], speedUp: scan / times[SIZES.indexOf(SCAN_SIZE)] };
    rows.push({ name: `${name}, ${isHit ? "hit" : "miss"}`, times, scan, ...ratios });
  }
  return rows;
}

/**
 * @param {string} name
 * @param {import("./policies.mjs").PolicyKind} kind
 * @returns {Promise<{name: string, times: number[], growth: number}>}
 */
async function measureLoading(name, kind) {
  const trials = SIZES.map((size) => {
    const policy = policyOfSize(kind, size);
    const repeats = Math.ceil(10_000 / size);
    return async () => {
      gc();
      const time = await cpuTime(async () => {
        for (let done = 0; done < repeats; done++) await load(policy);
      });
      return time / (size * repeats);
    };
  });
  const times = await interleavedMedians(trials, { rounds: 3, warmUps: 0 });
  return { name, times, growth: times.at(-1) / times.at(-2) };
}

const decisions = [];
const loads = [];
for (const [name, kind] of Object.entries(POLICY_KINDS)) {
  console.error(`Measuring rules that differ by ${name}…`);
  decisions.push(...(await measureDecisions(name, kind)));
  loads.push(await measureLoading(name, kind));
}

printTable([
  ["µs a decision", ...SIZES.map(figure), "100,000 ÷ 100", "Scan of 10,000", "Scan ÷ index"],
  ...decisions.map((row) => [
    row.name,
    ...row.times.map(figure),
    factor(row.growth),
    figure(row.scan),
    factor(row.speedUp),
  ]),
]);
printTable([
  ["µs to load a rule", ...SIZES.map(figure), "100,000 ÷ 10,000"],
  ...loads.map(({ name, times, growth }) => [name, ...times.map(figure), factor(growth)]),
]);

const growth = Math.max(...decisions.map((row) => row.growth));
const loadGrowth = Math.max(...loads.map((row) => row.growth));
reportGrowth(growth);
reportTarget("loading is linear: ten times the rules cost at most 2× as much each", {
  isMet: loadGrowth <= 2,
  worst: factor(loadGrowth),
});
