import type { Epoch } from "../../policy/epoch.js";
import type { Schedule } from "../../policy/schedule.js";
import { type DataChange, diffData, diffEntries } from "./data.js";
import { diffRules, type RuleChange } from "./rules.js";
import { diffValueOrder } from "./value-order.js";

export type Change = (RuleChange | DataChange) & {
  /** The starts of the periods in which the change holds; absent if it holds in all. */
  readonly periods?: readonly string[];
};

/** What changed in meaning. Under a schedule, epochs are compared with those that they stand in for. */
export function diffPolicies(before: Schedule, after: Schedule): Change[] {
  const starts = [...new Set([...startsOf(before), ...startsOf(after)])].sort((a, b) => a - b);
  const periods = starts.flatMap((start) => {
    const [old, now] = [before, after].map((schedule) => {
      const started = startsOf(schedule).findLastIndex((time) => time <= start);
      return schedule.epochs[started];
    });
    return old && now ? { old, now, name: start === -Infinity ? "the start" : new Date(start).toISOString() } : [];
  });
  const found = new Map<string, { change: Change; names: string[] }>();
  for (const { old, now, name } of periods) {
    const changes = [
      ...diffRules(old.rules, now.rules, now.data),
      ...diffData(old.data, now.data),
      ...diffValueOrder(now.rules, { before: old.data, after: now.data }),
    ];
    for (const change of changes) {
      const key = JSON.stringify(change);
      const entry = found.get(key);
      if (entry === undefined) found.set(key, { change, names: [name] });
      else entry.names.push(name);
    }
  }
  return [
    ...diffEntries("epoch", {
      before: entriesOf(before),
      after: entriesOf(after),
      describe: ({ expiryTime }) => ({ expiryTime: expiryTime?.toISOString() }),
    }),
    ...[...found.values()].map(({ change, names }) =>
      names.length < periods.length ? { ...change, periods: names } : change,
    ),
  ];
}

function startsOf({ epochs, isTimed }: Schedule): number[] {
  return epochs.map(({ activeTime }) => (isTimed ? activeTime.getTime() : -Infinity));
}

function entriesOf({ epochs, isTimed }: Schedule): Map<string, Epoch> {
  return new Map(isTimed ? epochs.map((epoch) => [epoch.activeTime.toISOString(), epoch]) : []);
}
