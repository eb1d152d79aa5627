import { shielded } from "../base/async.js";
import { prepareReads } from "../decision/replay/reads.js";
import type { Schedule } from "../policy/schedule.js";
import { HistoryRecorder } from "../sources/history/recorder.js";
import { type LoadedPolicy, loadTestedPolicy, watchPolicy } from "../sources/load.js";
import type { PolicySource } from "../sources/source.js";
import { DEFAULT_RETENTION_DAYS, type DirectoryOptions } from "./options.js";

/**
 * Activates the source's schedule, or rejects; then follows it until `closed` aborts. Resolves to a function that
 * waits for the last write.
 */
export async function followSource(
  source: PolicySource,
  options: DirectoryOptions & { readonly closed: AbortSignal },
  activate: (schedule: Schedule) => void,
): Promise<() => Promise<void>> {
  const { watch = true, stateDir, retentionDays = DEFAULT_RETENTION_DAYS, closed } = options;
  const loaded = await loadTestedPolicy(source);
  const recorder =
    stateDir === undefined
      ? undefined
      : await HistoryRecorder.open(stateDir, { retentionDays, onError: shielded(options.onHistoryError) });
  const onLoad = shielded(options.onLoad);
  let current: Schedule | undefined;

  async function take({ schedule, warnings }: LoadedPolicy): Promise<void> {
    const isReload = current !== undefined;
    // The same content again, as when a broken edit is undone, keeps its times.
    if (!current?.hasSameEpochs(schedule)) {
      for (const epoch of schedule.remaining(Date.now())) await prepareReads(epoch);
      current = schedule;
      if (recorder) await recorder.record(schedule, () => activate(schedule));
      else activate(schedule);
    }
    onLoad({ warnings, isReload });
  }

  await take(loaded);
  if (watch) void watchPolicy(source, { signal: closed, onLoad: take, onError: shielded(options.onReloadError) });
  return async () => recorder?.close();
}
