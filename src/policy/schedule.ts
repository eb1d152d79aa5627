import type { Epoch } from "./epoch.js";

/** Why no epoch is active: none has started, the next starts later, or none is left. */
export type NoEpochReason = "not_ready" | "epoch_gap" | "no_valid_epoch";

/** Epochs in time. The latest one that has started is active until it expires, so a takeover needs no timer. */
export class Schedule<Entry extends { id: string; activeTime: Date; expiryTime?: Date } = Epoch> {
  /** By `activeTime`. */
  readonly epochs: readonly Entry[];
  /** False when the first epoch counts as started whatever the clock says. */
  readonly isTimed: boolean;

  constructor(epochs: readonly Entry[], { isTimed }: { isTimed: boolean }) {
    this.epochs = epochs.toSorted((a, b) => a.activeTime.getTime() - b.activeTime.getTime());
    this.isTimed = isTimed;
  }

  /** A single epoch, active from now on. */
  static of(epoch: Epoch): Schedule {
    return new Schedule([epoch], { isTimed: false });
  }

  at(now: number): Entry | NoEpochReason {
    const position = this.#latestStarted(now);
    const epoch = this.epochs[position];
    if (epoch === undefined) return "not_ready";
    if (epoch.expiryTime === undefined || now < epoch.expiryTime.getTime()) return epoch;
    return position + 1 < this.epochs.length ? "epoch_gap" : "no_valid_epoch";
  }

  activeAt(now: number): Entry | undefined {
    const epoch = this.at(now);
    return typeof epoch === "string" ? undefined : epoch;
  }

  /** The latest epoch that has started, expired or not, and then those that are still to come. */
  remaining(now: number): readonly Entry[] {
    return this.epochs.slice(Math.max(0, this.#latestStarted(now)));
  }

  /** When the active epoch and those that follow it without a gap run out: `now` if none is active, or Infinity. */
  coveredUntil(now: number): number {
    let until = now;
    for (let epoch = this.activeAt(until); epoch !== undefined; epoch = this.activeAt(until)) {
      const next = this.epochs[this.#latestStarted(until) + 1];
      until = Math.min(epoch.expiryTime?.getTime() ?? Infinity, next?.activeTime.getTime() ?? Infinity);
      if (until === Infinity) break;
    }
    return until;
  }

  hasSameEpochs(other: Schedule): boolean {
    return this.epochs.length === other.epochs.length && this.epochs.every(({ id }, at) => id === other.epochs[at]?.id);
  }

  #latestStarted(now: number): number {
    let position = this.epochs.length - 1;
    while (position >= (this.isTimed ? 0 : 1) && (this.epochs[position]?.activeTime.getTime() ?? 0) > now) position--;
    return position;
  }
}
