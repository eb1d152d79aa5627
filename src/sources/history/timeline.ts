import { renameSync } from "node:fs";
import { hasCode } from "../../base/errors.js";
import type { Layout, Span } from "./layout.js";

/**
 * Starts and ends records by renaming them. It is synchronous, so that no decision falls between a change on the disk
 * and the same change in memory.
 */
export class Timeline {
  readonly #layout: Layout;
  /** The start of the record whose schedule is in force, if that was stored. */
  #current: number | undefined;
  /** Records that have ended, but whose names do not say so yet. */
  readonly #unclosed: Span[] = [];
  /** No later record may start before this. */
  #earliestStart = 0;

  constructor(layout: Layout, spans: readonly Span[]) {
    this.#layout = layout;
    for (const { start, end } of spans) {
      this.end(start);
      if (end === undefined) this.#current = start;
      this.#earliestStart = Math.max(start + 1, end ?? 0);
    }
  }

  get isSettled(): boolean {
    return this.#unclosed.length === 0;
  }

  /** The time of a change that is made in this tick: later than the previous one, even if the clock stepped back. */
  takeInstant(): number {
    // Waits out this millisecond, in which the old epoch may already have decided something.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    const instant = Math.max(Date.now(), this.#earliestStart);
    this.#earliestStart = instant + 1;
    return instant;
  }

  /** Makes a staged record count from `start`, and ends the current one there. */
  begin(staged: string, start: number): void {
    // A record left open would claim the unrecorded time up to this one.
    this.settle();
    renameSync(staged, this.#layout.recordPath({ start, end: undefined }));
    this.end(start);
    this.#current = start;
  }

  /** Ends the current record, if there is one. `settle` writes that down. */
  end(end: number): void {
    if (this.#current !== undefined) this.#unclosed.push({ start: this.#current, end });
    this.#current = undefined;
  }

  /** Puts the end of each ended record in its name. */
  settle(): void {
    for (const span of [...this.#unclosed]) {
      try {
        renameSync(this.#layout.recordPath({ ...span, end: undefined }), this.#layout.recordPath(span));
      } catch (error) {
        if (!hasCode(error, "ENOENT")) throw error;
      }
      this.#unclosed.shift();
    }
  }
}
