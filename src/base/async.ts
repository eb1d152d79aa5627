import type { LRUCache } from "lru-cache";
/** A listener that throws, or is async and rejects, must end neither the work that it is told of nor the process. */
export function shielded<Event>(listener: ((event: Event) => void) | undefined): (event: Event) => void {
  const tell = async (event: Event): Promise<void> => listener?.(event);
  return (event) => {
    tell(event).catch((error: unknown) => process.emitWarning(error instanceof Error ? error : String(error)));
  };
}

/** Rejects with the signal's reason as soon as it aborts. The work itself goes on: others may be waiting for it. */
export function abortable<Result>(start: () => Promise<Result>, signal: AbortSignal | undefined): Promise<Result> {
  if (signal === undefined) return start();
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const abort = (): void => reject(signal.reason);
    signal.addEventListener("abort", abort, { once: true });
    start()
      .then(resolve, reject)
      .finally(() => signal.removeEventListener("abort", abort));
  });
}

/** Whether `work` ends, well or badly, by `deadline` on the clock of `performance.now()`. */
export function endsBy(work: Promise<unknown>, deadline: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.max(0, deadline - performance.now()), false).unref();
    const end = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    work.then(end, end);
  });
}

/** Those who ask at once share one load. A failure is not remembered: the next to ask tries again. */
export function loadOnce<Value>(
  cache: LRUCache<string, Promise<Value>>,
  key: string,
  load: () => Promise<Value>,
): Promise<Value> {
  let loading = cache.get(key);
  if (loading === undefined) {
    loading = load();
    cache.set(key, loading);
    loading.catch(() => cache.delete(key));
  }
  return loading;
}
