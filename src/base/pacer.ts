import { setImmediate, setTimeout } from "node:timers/promises";

const SHORTEST_SLICE_MS = 1;
const LONGEST_SLICE_MS = 10;

/** In bytes of the heap. */
export interface MemoryUse {
  /** What stays when the work is done. */
  readonly kept: number;
  /** The most that it takes between two pauses. */
  readonly step: number;
}

/** Lets long work share the event loop with requests: `if (pacer.isDue()) await pacer.pause()`. */
export class Pacer {
  protected sliceEnd = performance.now() + SHORTEST_SLICE_MS;

  isDue(): boolean {
    return performance.now() >= this.sliceEnd;
  }

  /** The next slice is half as long as the requests took, so light traffic hardly waits and heavy cannot starve the work. */
  async pause(): Promise<void> {
    const pausedAt = performance.now();
    await setImmediate();
    const now = performance.now();
    this.sliceEnd = now + Math.min(LONGEST_SLICE_MS, Math.max(SHORTEST_SLICE_MS, (now - pausedAt) / 2));
  }

  /** Announces work on a text that may take much memory without a pause. Only a HeapGuard heeds it. */
  async reserve(_textBytes: number, _estimate: () => MemoryUse | Promise<MemoryUse>): Promise<void> {}
}

const SLOW_TURN_MS = 12;
const REST_MS = 100;
/** V8 tries to mark the whole heap within half a second. */
const MAX_SAVED_REST_MS = 500;
/** The share of its time that work may rest in the long run, so that heavy traffic cannot hold it off. */
const REST_SHARE = 0.25;

/**
 * For work that nobody waits for, such as a reload. It rests after a slow turn of the event loop. Mostly V8 is then
 * marking the heap, and makes the main thread mark the more, the more it allocates.
 */
export class BackgroundPacer extends Pacer {
  #savedRestMs = MAX_SAVED_REST_MS;
  #savedAt = performance.now();

  override async pause(): Promise<void> {
    const dueAt = this.sliceEnd;
    await super.pause();
    const now = performance.now();
    this.#savedRestMs = Math.min(MAX_SAVED_REST_MS, this.#savedRestMs + (now - this.#savedAt) * REST_SHARE);
    this.#savedAt = now;
    if (now - dueAt < SLOW_TURN_MS || this.#savedRestMs < REST_MS) return;
    this.#savedRestMs -= REST_MS;
    await setTimeout(REST_MS);
    this.sliceEnd = performance.now() + SHORTEST_SLICE_MS;
  }
}
