import { compileSchedule } from "../dist/policy/compile-schedule.js";
import { diffPolicies } from "../dist/review/diff/policies.js";
import { analysePolicy } from "../dist/review/warnings/warnings.js";
import { cpuTime, factor, figure, printTable, reportTarget } from "./measure.mjs";
import { POLICY_KINDS } from "./policies.mjs";

const SIZES = [10_000, 100_000];

/** @type {Record<string, (n: number) => string>} */
const PATTERNS = {
  path: POLICY_KINDS.path.pattern,
  "a set with one shared member": (n) => `(http GET /a (subject (id (* set admin user${n}))))`,
  "only a range": (n) => `(http GET /a (query (n (* range numeric ge ${n} le ${n + 1000}))))`,
  "only a not": (n) => `(http GET /a (* not (subject (id user${n}))))`,
  "only the name": () => "(http GET /a)",
};

/**
 * @param {(n: number) => string} pattern
 * @param {number} size
 * @returns {Promise<number[]>} microseconds to load, to warn and to diff
 */
async function measure(pattern, size) {
  const text = Array.from({ length: size }, (_, n) => `(${n % 10 ? "allow" : "deny"} r${n} ${pattern(n)})`).join("\n");
  const files = [{ path: "rules.spoc", kind: "rules", bytes: Buffer.from(text) }];
  let schedule;
  globalThis.gc?.();
  return [
    await cpuTime(async () => {
      ({ schedule } = await compileSchedule(files, new Date()));
    }),
    await cpuTime(() => analysePolicy(schedule)),
    await cpuTime(() => diffPolicies(schedule, schedule)),
  ];
}

const rows = [];
let worst = 0;
for (const [name, pattern] of Object.entries(PATTERNS)) {
  await measure(pattern, 2000);
  const [, smallWarn, smallDiff] = await measure(pattern, SIZES[0]);
  const [load, warn, diff] = await measure(pattern, SIZES[1]);
  worst = Math.max(worst, warn / smallWarn, diff / smallDiff);
  rows.push([
    name,
    ...[load, warn, diff].map((time) => figure(time / 1e6)),
    factor(warn / smallWarn),
    factor(diff / smallDiff),
  ]);
}
printTable([
  ["100,000 rules differ in", "Load, s", "Warnings, s", "Diff, s", "Warnings ÷ 10,000", "Diff ÷ 10,000"],
  ...rows,
]);
reportTarget("ten times the rules take at most 25× the time", { isMet: worst <= 25, worst: factor(worst) });
