import { Pacer } from "../base/pacer.js";
import type { PolicyTest } from "../policy/data/policy-data.js";
import { type Diagnostic, placeName } from "../policy/diagnostic.js";
import type { Epoch } from "../policy/epoch.js";
import type { Schedule } from "../policy/schedule.js";
import { Authenticator } from "./authenticator.js";
import { denial } from "./decision.js";
import { type Examined, examine } from "./examine.js";
import { summaryOf } from "./explain/explain.js";

export interface TestResult {
  readonly test: PolicyTest;
  /** With the epoch's start added, if the policy has several. */
  readonly title: string;
  readonly examined: Examined;
  /** Absent if it passed. */
  readonly failure: string | undefined;
}

/** A Wednesday. Tests run at noon on this day, in the policy's time zone, unless they name a time. */
const FIXED_DAY = "2025-01-15";

/**
 * Runs a test against every epoch that has it; one that names a time, against the epoch of that time. Nothing is
 * fetched.
 */
export async function runTests(schedule: Schedule): Promise<TestResult[]> {
  const results: TestResult[] = [];
  const authenticator = new Authenticator();
  const pacer = new Pacer();
  const timed = new Set<string>();
  for (const own of schedule.epochs) {
    for (const test of own.data.tests) {
      const { name, request, chain, at } = test;
      const key = `${placeName(test.place)} ${name}`;
      if (at !== undefined && timed.size === timed.add(key).size) continue;
      const now = at?.getTime() ?? fixedNoon(own);
      const epoch = at === undefined ? own : schedule.at(now);
      const examined =
        typeof epoch === "string"
          ? { decision: denial(epoch) }
          : await examine(request, { epoch, authenticator, now, chain, isOffline: true });
      const title =
        at === undefined && schedule.epochs.length > 1 ? `${name} [epoch of ${own.activeTime.toISOString()}]` : name;
      results.push({ test, title, examined, failure: failureOf(test, examined) });
      if (pacer.isDue()) await pacer.pause();
    }
  }
  return results;
}

function fixedNoon({ data }: Epoch): number {
  const offset = data.settings.timeZone.localTime(Date.parse(`${FIXED_DAY}T12:00:00Z`)).date.slice(19);
  return Date.parse(`${FIXED_DAY}T12:00:00${offset}`);
}

function failureOf({ expect, rule, reason }: PolicyTest, examined: Examined): string | undefined {
  const { decision } = examined;
  const isMet =
    decision.decision === expect &&
    (rule ?? decision.rule) === decision.rule &&
    (reason ?? decision.reason) === decision.reason;
  if (isMet && decision.reason !== "internal") return undefined;
  const expected = [expect, rule && `by ${rule}`, reason && `with the reason ${reason}`].filter(Boolean).join(" ");
  return `expected ${expected}, but it is ${summaryOf(examined)}${reason ? ` (${decision.reason})` : ""}`;
}

/** An error for each test that fails. */
export async function diagnoseTests(schedule: Schedule): Promise<Diagnostic[]> {
  return (await runTests(schedule)).flatMap(({ test: { place }, title, failure }) => {
    if (failure === undefined) return [];
    const message = `the test "${title}" fails: ${failure}`;
    return { severity: "error", ...place, message, suggestion: "spocp-authz test explains it" };
  });
}
