import { describe, expect, it } from "vitest";
import { QueueWatch } from "../../src/serving/queue-watch.js";

/** A server on a made-up clock. It decides a check in 1 ms, and takes at most `perTurn` in a turn of its loop. */
function simulated(perTurn = 30) {
  const state = { now: 1, idle: 0, shed: 0, decided: 0 };
  let endTurn: (() => void) | undefined;
  const afterTurn = (callback: () => void) => {
    endTurn = callback;
  };
  const watch = new QueueWatch({ now: () => state.now, idleTime: () => state.idle, afterTurn });
  const queue: number[] = [];
  const arrive = (count: number) => queue.push(...Array.from({ length: count }, () => watch.noteArrival()));
  function rest(ms: number) {
    state.now += ms;
    state.idle += ms;
  }
  function turn() {
    if (queue.length === 0) return rest(1);
    for (const openedAt of queue.splice(0, perTurn)) {
      const isShed = watch.shouldShed(openedAt);
      state[isShed ? "shed" : "decided"]++;
      state.now += isShed ? 0.01 : 1;
    }
    endTurn?.();
  }
  function offer({ perMs, ms }: { perMs: number; ms: number }) {
    const start = state.now;
    for (let sent = 0; state.now < start + ms; turn()) {
      const due = Math.floor((state.now - start) * perMs);
      arrive(Math.min(due - sent, 400));
      sent = due;
    }
  }
  return { state, arrive, rest, turn, offer };
}

describe("nothing is shed", () => {
  it("from a burst that takes ten seconds to clear beside light traffic", () => {
    const { state, arrive, offer } = simulated();
    arrive(10_000);
    offer({ perMs: 0.2, ms: 15_000 });
    expect(state.shed).toBe(0);
  });

  it("from bursts with rests between them", () => {
    const { state, arrive, turn, rest } = simulated(1000);
    for (let count = 0; count < 10; count++) {
      arrive(900);
      turn();
      rest(600);
    }
    expect(state).toMatchObject({ shed: 0, decided: 9000 });
  });

  it("after a pause of five seconds", () => {
    const { state, arrive, offer } = simulated();
    arrive(500);
    state.now += 5000;
    offer({ perMs: 0.5, ms: 5000 });
    expect(state.shed).toBe(0);
  });

  it("from a slow sender", () => {
    const { state, arrive, turn, rest } = simulated();
    for (let count = 0; count < 50; count++) {
      arrive(1);
      rest(150);
      turn();
    }
    expect(state).toMatchObject({ shed: 0, decided: 50 });
  });
});

it.each([
  ["open streams", 30],
  ["long turns", 1000],
])("a queue that stands in %s is shed, but not in its first second, nor once it has gone", (_name, perTurn) => {
  const { state, offer, arrive } = simulated(perTurn);
  offer({ perMs: 10, ms: 1000 });
  expect(state.shed).toBe(0);
  offer({ perMs: 10, ms: 3000 });
  expect(state.shed).toBeGreaterThan(5000);
  expect(state.decided).toBeGreaterThan(3000);
  offer({ perMs: 0.1, ms: 1000 });
  state.shed = 0;
  arrive(900);
  offer({ perMs: 0.1, ms: 2000 });
  expect(state.shed).toBe(0);
});
