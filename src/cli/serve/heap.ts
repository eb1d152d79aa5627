// V8 sizes its heap for a machine of its own, and a sidecar is paid for in every pod. The flags that set the sizes work
// only on Node's command line, which a package's command cannot choose; those that set the growth are read at each
// collection. Whoever gives Node such a flag keeps it.
import { PerformanceObserver } from "node:perf_hooks";
import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";

const MIB = 1024 * 1024;
/** Each half of the young generation. More would spare collections, but take the process past 120 MB. */
const SEMI_SPACE_BYTES = 6 * MIB;
const MAX_YOUNG_GROWTH = 3;
/** A heap below this is collected so quickly that it may be collected often. */
const SMALL_HEAP_BYTES = 32 * MIB;
/** How far the old generation may outgrow what is alive. Of what the first load puts there, nearly all stays. */
const GROWTH_PERCENT = { small: 10, large: 40, firstLoad: 150 };
const POLL_MS = 200;

const isOldGrowthOurs = !nodeFlagsMention("heap-growing-percent");
const isYoungGrowthOurs = !nodeFlagsMention("semi-space");

/** For loading modules, which is one long step: V8 could grow the heap several times before anyone looks. */
export function holdHeap(): void {
  if (isYoungGrowthOurs) setFlagsFromString("--semi-space-growth-factor=1");
}

export function keepHeapSmall({ isLoaded }: { isLoaded(): boolean }): void {
  const observer = new PerformanceObserver(adjust);
  function adjust(): void {
    const spaces = getHeapSpaceStatistics();
    const [young, old] = ["new_space", "old_space"].map((name) => spaces.find((space) => space.space_name === name));
    if (young === undefined || old === undefined) return;
    const percent =
      GROWTH_PERCENT[old.space_used_size < SMALL_HEAP_BYTES ? "small" : isLoaded() ? "large" : "firstLoad"];
    if (isOldGrowthOurs) setFlagsFromString(`--heap-growing-percent=${percent}`);
    if (!isYoungGrowthOurs) return;
    const room = SEMI_SPACE_BYTES / (young.space_used_size + young.space_available_size);
    const growth = Math.max(1, Math.min(MAX_YOUNG_GROWTH, Math.floor(room)));
    setFlagsFromString(`--semi-space-growth-factor=${growth}`);
    // Hearing of every collection costs 1% of a busy core, and is needed only while one could grow the heap.
    if (growth > 1) observer.observe({ entryTypes: ["gc"] });
    else observer.disconnect();
  }
  adjust();
  // V8 shrinks the young generation when idle, and puts its growth back to 2 when a thread starts.
  setInterval(adjust, POLL_MS).unref();
  process.on("worker", (worker) => worker.once("online", adjust));
}

export function nodeFlagsMention(text: string): boolean {
  return [...process.execArgv, process.env.NODE_OPTIONS].join(" ").replaceAll("_", "-").includes(text);
}
