import { GCProfiler, getHeapStatistics, setFlagsFromString } from "node:v8";
import { type MemoryUse, Pacer } from "./pacer.js";

export const MIB = 1024 * 1024;
/** The share of the heap that may be alive. V8 collects before half of what is left is used up. */
export const USABLE_SHARE = 0.85;
/** With no epoch to protect, work may go on until the process is about to abort. */
export const UTMOST_SHARE = 0.96;
/** From about here, V8 may do little else than collect. */
const CROWDED_SHARE = 0.78;
/** This near to its share, work also stops if collections in a row free next to nothing. */
const FUTILE_BAND = 0.02;
const FUTILE_GAIN = 0.03;
const MAX_FUTILE = 3;
const STEPS_BETWEEN_CHECKS = 64;
/** What a byte of text comes to once it is parsed. */
const [USUAL_PER_BYTE, MOST_PER_BYTE] = [8, 200];

let abortsWhenSlow = true;

/**
 * V8 ends a crowded process after four slow collections in a row, which one step of a load can cause. The command turns
 * that off once, at its start. The library leaves its host's flags alone, and so must stop a reload sooner.
 */
export function leaveCrowdingToGuards(): void {
  setFlagsFromString("--no-detect-ineffective-gcs-near-heap-limit");
  abortsWhenSlow = false;
}

/** Not a SpocpError, which a compiler would take for a mistake in one rule. */
export class HeapExhausted extends Error {}

/** How many bytes can stay alive. V8 tells only the sum of that and its young generation, which is three semi-spaces. */
export function heapLimit(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(" ").replaceAll("_", "-");
  const sizeOf = (space: string): number =>
    MIB * Number([...flags.matchAll(new RegExp(`max-${space}-space-size=(\\d+)`, "g"))].at(-1)?.[1] ?? 0);
  const total = getHeapStatistics().heap_size_limit;
  return Math.min(total, sizeOf("old") || total - (3 * sizeOf("semi") || total / 10));
}

/**
 * Paces work as another pacer does, and throws HeapExhausted before the work fills the heap. Garbage counts as used, so
 * it goes by what full collections leave.
 */
export class HeapGuard extends Pacer {
  readonly #pacer: Pacer;
  readonly #limit = heapLimit();
  readonly #profiler = new GCProfiler();
  readonly #estimateHeld: () => Promise<number>;
  readonly #share: number;
  readonly #futileFrom: number;
  #collections = 0;
  #futile = 0;
  #steps = 0;
  #reserved = 0;

  /** `estimateHeld` tells about how many bytes are alive apart from this work. `share` of the heap may be alive. */
  constructor(
    pacer = new Pacer(),
    estimateHeld = async (): Promise<number> => getHeapStatistics().used_heap_size,
    share = USABLE_SHARE,
  ) {
    super();
    this.#pacer = pacer;
    this.#estimateHeld = estimateHeld;
    this.#share = share;
    this.#futileFrom = abortsWhenSlow && share === USABLE_SHARE ? CROWDED_SHARE : share - FUTILE_BAND;
    this.#profiler.start();
  }

  override isDue(): boolean {
    return this.#pacer.isDue();
  }

  override async pause(): Promise<void> {
    await this.#pacer.pause();
    this.#check();
  }

  /** For work that never pauses, to call at each small step. */
  readonly onStep = (): void => {
    if (++this.#steps % STEPS_BETWEEN_CHECKS === 0) this.#check();
  };

  #check(): void {
    if (getHeapStatistics().used_heap_size < this.#limit * CROWDED_SHARE) return;
    const { statistics } = this.#profiler.stop();
    this.#profiler.start();
    let isFull = false;
    for (const { gcType, beforeGC, afterGC } of statistics) {
      if (gcType !== "MarkSweepCompact") continue;
      const before = beforeGC.heapStatistics.usedHeapSize / this.#limit;
      const after = afterGC.heapStatistics.usedHeapSize / this.#limit;
      this.#futile = after > this.#futileFrom && before - after < FUTILE_GAIN ? this.#futile + 1 : 0;
      // The first may have begun before this work, and so have kept what earlier work dropped.
      isFull = this.#collections++ > 0 && (after > this.#share || this.#futile >= MAX_FUTILE);
    }
    if (isFull) throw new HeapExhausted();
  }

  override async reserve(textBytes: number, estimate: () => MemoryUse | Promise<MemoryUse>): Promise<void> {
    const usable = this.#limit * this.#share;
    // A small step fits into the room that `pause` leaves.
    const surelyFits = (step: number): boolean =>
      step < (this.#limit - usable) / 2 || getHeapStatistics().used_heap_size + step < usable;
    const { step, kept } = surelyFits(textBytes * MOST_PER_BYTE)
      ? { step: 0, kept: textBytes * USUAL_PER_BYTE }
      : await estimate();
    if (!surelyFits(step) && (await this.#estimateHeld()) + this.#reserved + step > usable) throw new HeapExhausted();
    this.#reserved += kept;
  }

  close(): void {
    this.#profiler.stop();
  }
}
