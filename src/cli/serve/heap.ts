import { setFlagsFromString } from "node:v8";

/** On a large machine V8 would allow 300, and a sidecar's memory is paid for beside every service. */
const OLD_GENERATION_GROWTH_PERCENT = 50;
/** V8 takes `_` for `-`. */
const OLD_GENERATION_FLAGS = /heap[-_]growing[-_]percent|max[-_](old[-_]space|heap)[-_]size/;

/**
 * Limits how far the old generation outgrows what is alive, unless the user has sized it. The young generation has no
 * such setting: V8 fixes its limit before any program runs.
 */
export function sizeHeap(): void {
  const nodeFlags = [...process.execArgv, process.env.NODE_OPTIONS].join(" ");
  if (OLD_GENERATION_FLAGS.test(nodeFlags)) return;
  setFlagsFromString(`--heap-growing-percent=${OLD_GENERATION_GROWTH_PERCENT}`);
}
