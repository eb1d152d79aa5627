import { beforeEach, expect, it, vi } from "vitest";
import { BackgroundPacer, Pacer } from "../../src/base/pacer.js";

const time = vi.hoisted(() => ({ now: 0, turnMs: 0, rested: 0 }));
vi.mock("node:timers/promises", () => ({
  setImmediate: async () => {
    time.now += time.turnMs;
  },
  setTimeout: async (ms: number) => {
    time.now += ms;
    time.rested += ms;
  },
}));

beforeEach(() => {
  const clock = vi.spyOn(performance, "now").mockImplementation(() => time.now);
  return () => clock.mockRestore();
});

/** Works for so long, while each turn of the event loop spends `turnMs` on others. */
async function work(Kind: typeof Pacer, { turnMs, forMs }: { turnMs: number; forMs: number }) {
  Object.assign(time, { now: 0, turnMs, rested: 0 });
  const pacer = new Kind();
  let worked = 0;
  for (; time.now < forMs; worked++) {
    time.now++;
    if (pacer.isDue()) await pacer.pause();
  }
  return { worked: worked / time.now, rested: time.rested / time.now };
}

it("background work does not rest while turns are quick", async () => {
  expect((await work(BackgroundPacer, { turnMs: 2, forMs: 2000 })).rested).toBe(0);
});

it("background work mostly rests through half a second of slow turns, and other work never does", async () => {
  expect((await work(BackgroundPacer, { turnMs: 20, forMs: 500 })).rested).toBeGreaterThan(0.7);
  expect((await work(Pacer, { turnMs: 20, forMs: 500 })).rested).toBe(0);
});

it("turns that stay slow leave background work a fifth of the time", async () => {
  expect((await work(BackgroundPacer, { turnMs: 20, forMs: 60_000 })).worked).toBeGreaterThan(0.2);
});
