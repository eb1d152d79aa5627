// V8 sizes its heap for a machine of its own, and a sidecar is paid for in every pod. The flags that set the sizes work
// only on Node's command line, which a package's command cannot choose; those that set the growth are read at each
// collection. Whoever gives Node such a flag keeps it.
import { PerformanceObserver } from "node:perf_hooks";
import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";

const MIB = 1024 * 1024;
/** Each half of the young generation. 6 MiB is no faster, and takes the process past 120 MB. */
const SEMI_SPACE_BYTES = 4 * MIB;
const MAX_YOUNG_GROWTH = 2;
/** The program alone leaves about this much alive in the old generation. */
const PROGRAM_BYTES = 17 * MIB;
/** Each full collection delays some tens of checks. With this much room for garbage, they are under 1% of all. */
const ENOUGH_ROOM_BYTES = 20 * MIB;
const GROWTH_PERCENT = { least: 10, large: 40, firstLoad: 150 };
const POLL_MS = 200;
const HAS_MAGLEV = Number.parseInt(process.versions.node, 10) >= 24;

const isOldGrowthOurs = !nodeFlagsMention("heap-growing-percent");
const isYoungGrowthOurs = !nodeFlagsMention("semi-space");

/** For loading modules, which is one long step: V8 could grow the heap several times before anyone looks. */
export function holdHeap(): void {
  if (isYoungGrowthOurs) setFlagsFromString("--semi-space-growth-factor=1");
  // The middle compiler of Node 24 leaves some 20 MB behind, and hot code ends up in the last one anyway.
  if (HAS_MAGLEV && !nodeFlagsMention("maglev")) setFlagsFromString("--no-maglev");
}

export function keepHeapSmall({ isLoaded }: { isLoaded(): boolean }): void {
  const observer = new PerformanceObserver(adjust);
  let [alive, lastUsed] = [0, 0];
  function adjust(): void {
    const spaces = getHeapSpaceStatistics();
    const [young, old] = ["new_space", "old_space"].map((name) => spaces.find((space) => space.space_name === name));
    if (young === undefined || old === undefined) return;
    const used = old.space_used_size;
    // Only a collection makes it fall.
    if (used < lastUsed || !isLoaded()) alive = used;
    lastUsed = used;
    if (isOldGrowthOurs) setFlagsFromString(`--heap-growing-percent=${oldGrowthPercent(alive, isLoaded())}`);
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

/** How far the old generation may outgrow what is alive. The smallest policies get the least, to stay under 120 MB. */
function oldGrowthPercent(alive: number, isLoaded: boolean): number {
  const room = Math.min(ENOUGH_ROOM_BYTES, 4 * (alive - PROGRAM_BYTES));
  if (room < ENOUGH_ROOM_BYTES) return Math.max(GROWTH_PERCENT.least, Math.round((100 * room) / alive));
  // Of what the first load puts there, nearly all stays.
  return isLoaded ? Math.max(GROWTH_PERCENT.large, Math.round((100 * room) / alive)) : GROWTH_PERCENT.firstLoad;
}

export function nodeFlagsMention(text: string): boolean {
  return [...process.execArgv, process.env.NODE_OPTIONS].join(" ").replaceAll("_", "-").includes(text);
}
