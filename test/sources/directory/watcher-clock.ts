import { setImmediate as nextTurn, setTimeout } from "node:timers/promises";
import { onTestFinished, vi } from "vitest";

/**
 * A clock for one watcher, which stands still while the watcher works on real files. Vitest's fake timers cannot tell
 * when that work is done. The test file must mock `setTimeout` of node:timers/promises with a `vi.fn`.
 */
export function watcherClock(): { pass(ms: number): Promise<void> } {
  let now = 0;
  let fallAsleep: (sleep: { until: number; wake(): void }) => void;
  const nextSleep = () =>
    new Promise<Parameters<typeof fallAsleep>[0]>((resolve) => {
      fallAsleep = resolve;
    });
  let asleep = nextSleep();

  const spies = [
    vi.spyOn(performance, "now").mockImplementation(() => now),
    vi.mocked(setTimeout).mockImplementation(
      (ms = 0, value, { signal } = {}) =>
        new Promise((resolve, reject) => {
          const abort = () => {
            // A watcher that is stopped may never sleep again.
            asleep = nextTurn({ until: Number.POSITIVE_INFINITY, wake });
            reject(signal?.reason);
          };
          const wake = () => {
            signal?.removeEventListener("abort", abort);
            asleep = nextSleep();
            resolve(value);
          };
          fallAsleep({ until: now + ms, wake });
          if (signal?.aborted) abort();
          else signal?.addEventListener("abort", abort);
        }),
    ),
  ];
  onTestFinished(() => {
    for (const spy of spies) spy.mockReset();
  });

  return {
    async pass(ms) {
      const end = now + ms;
      for (let sleep = await asleep; sleep.until <= end; sleep = await asleep) {
        now = sleep.until;
        sleep.wake();
      }
      now = end;
    },
  };
}
