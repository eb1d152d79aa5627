import { readdirSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { compileEpoch } from "../../../src/policy/epoch.js";
import { Schedule } from "../../../src/policy/schedule.js";
import { HistoryRecorder } from "../../../src/sources/history/recorder.js";
import { StoredHistory } from "../../../src/sources/history/stored.js";
import { tempDirectory } from "../../support/files.js";

export const DAY = 86_400;

/** Times in these tests are seconds from the start of 2026. */
export const time = (seconds: number) => new Date(Date.UTC(2026, 0, 1) + Math.round(seconds * 1000));

/** An epoch whose id is `name` and which allows `/name`. */
export async function epochNamed(name: string, from?: number, until?: number) {
  const files = [
    { path: "data.yaml", kind: "data", bytes: Buffer.from("groups: {subject: {staff: [alice]}}\n") },
    { path: "rules.spoc", kind: "rules", bytes: Buffer.from(`(allow ${name} (http GET /${name}))\n`) },
  ] as const;
  const [activeTime, expiryTime] = [from, until].map((seconds) => (seconds === undefined ? undefined : time(seconds)));
  const { epoch } = await compileEpoch(files, { id: name, freezeTime: new Date(), activeTime, expiryTime });
  if (epoch === undefined) throw new Error("The test's policy does not load.");
  return epoch;
}

export const untimed = async (name: string) => Schedule.of(await epochNamed(name));

/** A recorder and a reader on one directory, under a clock and timers that the test moves. */
export async function openStore({ directory = tempDirectory(), retentionDays = 90 } = {}) {
  if (!vi.isFakeTimers()) {
    vi.useFakeTimers({ now: time(0), toFake: ["Date", "setTimeout", "clearTimeout", "setInterval", "clearInterval"] });
    onTestFinished(() => void vi.useRealTimers());
  }
  const errors: unknown[] = [];
  const recorder = await HistoryRecorder.open(directory, { retentionDays, onError: (error) => errors.push(error) });
  onTestFinished(() => recorder.close());
  const history = new StoredHistory(directory, { ttlMs: 60_000 });
  const activated: string[] = [];
  const pathsIn = (folder: string) =>
    readdirSync(join(directory, "history-v1", folder))
      .sort()
      .map((name) => join(directory, "history-v1", folder, name));
  return {
    directory,
    recorder,
    history,
    errors,
    activated,
    records: () => pathsIn("records"),
    blobs: () => pathsIn("blobs"),
    async recordAt(seconds: number, name: string) {
      vi.setSystemTime(time(seconds));
      await recorder.record(await untimed(name), () => activated.push(name));
    },
    /** For each time, the epoch's id or the refusal's code. The clock is moved on to the last, if it is behind. */
    idsAt(...seconds: number[]) {
      vi.setSystemTime(Math.max(Date.now(), time(Math.max(...seconds)).getTime()));
      return Promise.all(
        seconds.map((at) =>
          history.epochAt(time(at)).then(
            ({ id }) => id,
            ({ code }) => code,
          ),
        ),
      );
    },
  };
}
