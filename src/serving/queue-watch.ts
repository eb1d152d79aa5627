/** Half of Envoy's default timeout: the time in the socket before a check is read, about as much again, is unseen. */
const LATE_MS = 100;
/** Nothing is shed until the queue has stood for two such spans in a row. */
const SPAN_MS = 750;
/** During an overload, a check that has waited longer than this is shed. */
const SHED_AFTER_MS = 50;
/** An overload is over when nothing has been shed for this long. */
const CALM_MS = 500;
/** With more idle time than this, checks are late because their sender is slow, and shedding would win nothing. */
const MAX_IDLE_SHARE = 0.5;

interface LoopClock {
  now(): number;
  /** The time that the event loop has spent waiting, in all. */
  idleTime(): number;
  /** Calls back once the input of this turn of the event loop has been handled. */
  afterTurn(callback: () => void): void;
}

const EVENT_LOOP: LoopClock = {
  now: () => performance.now(),
  idleTime: () => performance.nodeTiming.idleTime,
  afterTurn: (callback) => void setImmediate(callback),
};

interface Span {
  readonly startedAt: number;
  readonly idleTime: number;
  readonly followsStanding: boolean;
  arrived: number;
  handled: number;
}

/**
 * Tells a standing queue from a burst or a pause, as CoDel does: by whether it ever empties.
 *
 * Checks queue in two places. Behind HTTP/2's flow control, a stream is open long before its message comes. In the
 * sockets, a check waits unseen while those before it in the same turn of the event loop are decided. So a wait counts
 * from the opening of the stream or the start of the turn, whichever came first.
 */
export class QueueWatch {
  readonly #clock: LoopClock;
  #turnStartedAt: number | undefined;
  #isTurnLate = false;
  #lastLateAt = 0;
  /** Set while every turn has had a late check. */
  #span: Span | undefined;
  #overloadedUntil = 0;

  constructor(clock = EVENT_LOOP) {
    this.#clock = clock;
  }

  /** To be told when a check's stream opens. Gives the time, for `shouldShed`. */
  noteArrival(): number {
    if (this.#span !== undefined) this.#span.arrived++;
    return this.#clock.now();
  }

  /** To be asked once for each check, just before it would be decided. */
  shouldShed(openedAt: number): boolean {
    const now = this.#clock.now();
    if (this.#turnStartedAt === undefined) {
      this.#turnStartedAt = now;
      this.#clock.afterTurn(this.#endTurn);
    }
    if (this.#span !== undefined) this.#span.handled++;
    const waited = now - Math.min(openedAt, this.#turnStartedAt);
    if (waited > LATE_MS) this.#isTurnLate = true;
    if (waited <= SHED_AFTER_MS || now >= this.#overloadedUntil) return false;
    this.#overloadedUntil = now + CALM_MS;
    return true;
  }

  readonly #endTurn = (): void => {
    if (this.#isTurnLate) this.#noteLateTurn(this.#turnStartedAt ?? 0);
    else this.#span = undefined;
    this.#turnStartedAt = undefined;
    this.#isTurnLate = false;
  };

  #noteLateTurn(startedAt: number): void {
    const now = this.#clock.now();
    const span = this.#span;
    const isUnbroken = span !== undefined && startedAt - this.#lastLateAt <= CALM_MS;
    this.#lastLateAt = now;
    if (isUnbroken && now - span.startedAt < SPAN_MS) return;
    const idleTime = this.#clock.idleTime();
    // A burst came all at once, so however long it takes to clear, few checks arrive meanwhile.
    const isStanding =
      isUnbroken &&
      span.arrived >= span.handled / 2 &&
      idleTime - span.idleTime <= (now - span.startedAt) * MAX_IDLE_SHARE;
    if (isStanding && span.followsStanding) this.#overloadedUntil = now + CALM_MS;
    this.#span = { startedAt: now, idleTime, arrived: 0, handled: 0, followsStanding: isStanding };
  }
}
