// Times are the process's CPU time, which other programs on the machine disturb less than the clock.

/**
 * @param {() => unknown} work
 * @returns {Promise<number>} microseconds
 */
export async function cpuTime(work) {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return user + system;
}

/**
 * Runs the trials in turn, again and again, so that a slow spell hits them all alike.
 * @template Result
 * @param {(() => Promise<Result>)[]} trials
 * @param {{rounds: number, warmUps: number}} options
 * @returns {Promise<Result[][]>} the results of each trial
 */
export async function interleaved(trials, { rounds, warmUps }) {
  const series = trials.map((trial) => ({ trial, results: /** @type {Result[]} */ ([]) }));
  for (let round = -warmUps; round < rounds; round++) {
    for (const { trial, results } of series) {
      const result = await trial();
      if (round >= 0) results.push(result);
    }
  }
  return series.map(({ results }) => results);
}

/**
 * @param {(() => Promise<number>)[]} trials
 * @param {{rounds: number, warmUps: number}} options
 * @returns {Promise<number[]>} the median of each trial
 */
export async function interleavedMedians(trials, options) {
  return (await interleaved(trials, options)).map(median);
}

/** @type {(values: number[], share: number) => number} */
export const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(values.length * share)];

/** @type {(values: number[]) => number} */
export const median = (values) => percentile(values, 0.5);

/**
 * @param {number[]} values
 * @param {(value: number) => string} [format]
 * @returns {string} the median, then the least and the greatest
 */
export function withSpread(values, format = figure) {
  if (values.length === 1) return format(values[0]);
  return `${format(median(values))} (${format(Math.min(...values))} to ${format(Math.max(...values))})`;
}

/**
 * Visits every number below `count`, a power of ten, in scattered order, so that a large policy is not in the CPU's cache.
 * @param {number} count
 * @returns {() => number}
 */
export function scattered(count) {
  let at = 0;
  return () => {
    at = (at + 61_803) % count;
    return at;
  };
}

/**
 * @param {string[][]} rows the heading first
 * @returns {void}
 */
export function printTable([heading, ...rows]) {
  const table = [heading, heading.map(() => "---"), ...rows];
  const widths = heading.map((_, column) => Math.max(...table.map((row) => row[column].length)));
  console.log();
  for (const row of table) console.log(`| ${row.map((cell, at) => cell.padEnd(widths[at])).join(" | ")} |`);
  console.log();
}

/**
 * A missed target makes the benchmark exit with status 1.
 * @param {string} target
 * @param {{isMet: boolean} & ({worst: string} | {measured: string})} result
 * @returns {void}
 */
export function reportTarget(target, result) {
  const { isMet } = result;
  const evidence = "worst" in result ? ` (worst: ${result.worst})` : `: ${result.measured}`;
  console.log(`${isMet ? "met   " : "MISSED"} ${target}${evidence}`);
  if (!isMet) process.exitCode = 1;
}

/** @type {(value: number) => string} */
export const figure = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 100 ? 1 : 0 });

/** @type {(ratio: number) => string} */
export const factor = (ratio) => `${figure(ratio)}×`;

/**
 * @param {number} growth the worst time at 100,000 rules over that at 100
 * @returns {void}
 */
export function reportGrowth(growth) {
  reportTarget("100,000 rules take at most 3× the time of 100", { isMet: growth <= 3, worst: factor(growth) });
}
