import { Engine, parse } from "../dist/engine/public.js";
import { cpuTime, figure, interleavedMedians, printTable, reportGrowth, scattered } from "./measure.mjs";

const SIZES = [100, 1000, 10_000, 100_000];
const STRATEGIES = ["scan", "tag", "deep"];
const TAGS = 10;
const ROUNDS = { rounds: 11, warmUps: 3 };

/** @type {(n: number, user: string) => string} */
const expression = (n, user) => `(app${n % TAGS} (page p${n}) (action read) (user ${user}))`;

/**
 * @param {{size: number, strategy: string, isHit: boolean}} options
 * @param {Engine} engine
 * @returns {() => Promise<number>} a trial that gives microseconds a query
 */
function queryTrial({ size, strategy, isHit }, engine) {
  const next = scattered(size);
  const batch = strategy === "deep" ? 2000 : Math.max(5, 100_000 / size);
  return async () => {
    engine.forceStrategy(strategy);
    const queries = Array.from({ length: batch }, () => parse(expression(next() + (isHit ? 0 : size), "alice")));
    const time = await cpuTime(() => {
      for (const query of queries) if (engine.query(query) !== isHit) throw new Error(`${strategy} answered wrongly.`);
    });
    return time / batch;
  };
}

const engines = SIZES.map((size) => {
  const engine = new Engine();
  for (let n = 0; n < size; n++) engine.add(expression(n, "(*)"));
  return engine;
});
const rows = [];
for (const isHit of [true, false]) {
  const trials = STRATEGIES.flatMap((strategy) =>
    SIZES.map((size, at) => queryTrial({ size, strategy, isHit }, engines[at])),
  );
  const medians = await interleavedMedians(trials, ROUNDS);
  for (const strategy of STRATEGIES) rows.push({ strategy, isHit, times: medians.splice(0, SIZES.length) });
}

printTable([
  ["µs a query", ...SIZES.map(figure)],
  ...rows.map(({ strategy, isHit, times }) => [`${strategy}, ${isHit ? "hit" : "miss"}`, ...times.map(figure)]),
]);
const deep = rows.filter(({ strategy }) => strategy === "deep");
reportGrowth(Math.max(...deep.map(({ times }) => times.at(-1) / times[0])));
