// Fake clocks for a Node program that a test starts. Vitest's own reach only the test's process.
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDirectory } from "./files.js";

function preloading(script: string): NodeJS.ProcessEnv {
  return { NODE_OPTIONS: `--require "${join(tempDirectory({ "clock.cjs": script }), "clock.cjs")}"` };
}

/** A program that has `env` sees the date stand still, except when `set` moves it. */
export function manualDate(start: Date) {
  const file = join(tempDirectory(), "now");
  function set(date: Date): void {
    writeFileSync(`${file}.new`, String(date.getTime()));
    renameSync(`${file}.new`, file);
  }
  set(start);
  const env = preloading(`
    Date.now = () => Number(require("node:fs").readFileSync(${JSON.stringify(file)}, "utf8"));
    globalThis.Date = new Proxy(Date, {
      construct: (Real, args, kind) => Reflect.construct(Real, args.length > 0 ? args : [Real.now()], kind),
    });`);
  return { env, set };
}

/** In a program that has this environment, no `setTimeout` of over a second comes due while a test runs. */
export function withoutTimeouts(): NodeJS.ProcessEnv {
  return preloading(`
    const real = setTimeout;
    globalThis.setTimeout = (callback, ms, ...args) => real(callback, ms > 1000 ? 86_400_000 : ms, ...args);`);
}
