import { relative, sep } from "node:path";
import { shielded } from "../base/async.js";
import { invalidArgument } from "../base/errors.js";
import { prepareReads } from "../decision/replay/reads.js";
import type { Schedule } from "../policy/schedule.js";
import type { LoadedPolicy } from "../sources/directory/load.js";
import { watchPolicyDirectory } from "../sources/directory/watch.js";
import { HistoryRecorder } from "../sources/history/recorder.js";
import { loadTestedPolicy, requirePassingTests } from "../sources/load.js";
import { DEFAULT_RETENTION_DAYS, type DirectoryOptions } from "./options.js";

/**
 * Activates the directory's schedule, or rejects; then follows it until `closed` aborts. Resolves to a function that
 * waits for the last write.
 */
export async function followDirectory(
  directory: string,
  options: DirectoryOptions & { readonly closed: AbortSignal },
  activate: (schedule: Schedule) => void,
): Promise<() => Promise<void>> {
  const { watch = true, stateDir, retentionDays = DEFAULT_RETENTION_DAYS, closed } = options;
  if (stateDir !== undefined && isReadAsPolicy(stateDir, directory)) {
    throw invalidArgument("the state directory cannot lie inside the policy directory");
  }
  const loaded = await loadTestedPolicy(directory);
  const recorder =
    stateDir === undefined
      ? undefined
      : await HistoryRecorder.open(stateDir, { retentionDays, onError: shielded(options.onHistoryError) });
  const onLoad = shielded(options.onLoad);
  let current: Schedule | undefined;

  async function take(policy: LoadedPolicy): Promise<void> {
    const { schedule, warnings } = policy;
    const isReload = current !== undefined;
    if (isReload) await requirePassingTests(policy, directory);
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
  if (watch)
    watchPolicyDirectory(directory, { loaded, signal: closed, onLoad: take, onError: shielded(options.onReloadError) });
  return async () => recorder?.close();
}

function isReadAsPolicy(path: string, directory: string): boolean {
  // A step up, like a hidden folder, starts with a dot.
  return relative(directory, path)
    .split(sep)
    .every((step) => !step.startsWith("."));
}
