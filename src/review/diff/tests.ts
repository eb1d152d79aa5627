import { placeName } from "../../policy/diagnostic.js";
import type { Schedule } from "../../policy/schedule.js";

export interface RemovedTest {
  readonly name: string;
  readonly file: string;
  readonly line: number | undefined;
}

/** Tests are known by name, so one may move freely. They decide nothing, but a lost one no longer guards the policy. */
export function findRemovedTests(before: Schedule, after: Schedule): RemovedTest[] {
  const kept = new Map<string, number>();
  for (const { name } of testsOf(after)) kept.set(name, (kept.get(name) ?? 0) + 1);
  return testsOf(before).filter(({ name }) => {
    const left = kept.get(name) ?? 0;
    kept.set(name, left - 1);
    return left <= 0;
  });
}

/** Epochs that share a file share its tests. */
function testsOf({ epochs }: Schedule): RemovedTest[] {
  const byPlace = new Map(
    epochs.flatMap(({ data }) => data.tests).map((test) => [`${placeName(test.place)} ${test.name}`, test]),
  );
  return [...byPlace.values()].map(({ name, place: { file, line } }) => ({ name, file, line }));
}
