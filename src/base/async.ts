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

/** Such as a Map, or an LRUCache. */
type Loads<Load> = {
  get(key: string): Load | undefined;
  set(key: string, load: NoInfer<Load>): void;
  delete(key: string): void;
};

/** Those who ask at once share one load, and `loads` keeps its result. After a failure the next to ask tries again. */
export function loadOnce<Load extends Promise<unknown>>(loads: Loads<Load>, key: string, start: () => Load): Load {
  const known = loads.get(key);
  if (known) return known;
  const load = start();
  loads.set(key, load);
  load.catch(() => loads.get(key) === load && loads.delete(key));
  return load;
}

/** `loadOnce` for a load that stores its own result: it is shared only while it is in flight. */
export function shareLoad<Value>(
  loads: Loads<Promise<Value>>,
  key: string,
  start: () => Promise<Value>,
): Promise<Value> {
  return loadOnce(loads, key, () => start().finally(() => loads.delete(key)));
}
