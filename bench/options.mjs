// The command line of `npm run bench`, whose flags are handed on to each benchmark.
import { parseArgs } from "node:util";

export const ABOUT_THE_FLAGS = `For those that start servers:
  --quick     fewer and shorter rounds
  --no-peer   throughput without OPA, which is slow to install and to start
  --cli=FILE  measure another build's dist/cli/main.js`;

export const { values: options, positionals: names } = parseArgs({
  options: { quick: { type: "boolean" }, "no-peer": { type: "boolean" }, cli: { type: "string" } },
  allowPositionals: true,
});
