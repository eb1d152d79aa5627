import { opendirSync } from "node:fs";
import { availableParallelism, getPriority, setPriority } from "node:os";
import { setFlagsFromString } from "node:v8";
import { nodeFlagsMention } from "./heap.js";

/** Node starts these before any other: one that schedules V8's background tasks, and four that run them. */
const V8_THREADS = 5;
/** The four together then weigh about as much as the main thread. With less, compiling hot code would starve. */
const NICER_BY = 7;

/**
 * On a single core, V8's four background threads take four fifths of it while they mark the heap, and checks wait. So
 * they get a lower priority there, and no share of a collection that the main thread would have to wait for.
 */
export function putChecksFirst(): void {
  if (process.platform !== "linux" || availableParallelism() > 1 || nodeFlagsMention("--v8-pool-size")) return;
  setFlagsFromString("--no-parallel-scavenge");
  try {
    for (const id of oldestThreads(1 + V8_THREADS).slice(1)) setPriority(id, Math.min(19, getPriority() + NICER_BY));
  } catch {
    // A sandbox may forbid this, which costs only time.
  }
}

function oldestThreads(count: number): number[] {
  // Linux lists threads by age, an order that `readdir` would lose by sorting.
  const tasks = opendirSync("/proc/self/task");
  const ids = Array.from({ length: count }, () => Number(tasks.readSync()?.name));
  tasks.closeSync();
  return ids.filter(Number.isInteger);
}
