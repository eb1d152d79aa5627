import { describe, expect, it } from "vitest";
import { compileSchedule } from "../../src/policy/compile-schedule.js";
import { connect, httpCheck } from "../support/grpc-client.js";
import { manualDate } from "../support/process-clock.js";
import { startSidecar } from "../support/sidecar.js";

const day = (count: number) => new Date(Date.parse("2030-01-01T00:00:00Z") + count * 86_400_000);
const entry = (start: number, end?: number, ...files: string[]) => ({
  activeTime: day(start),
  expiryTime: end === undefined ? undefined : day(end),
  files,
});

async function compile(epochs: object[] | undefined, more: Record<string, string> = {}) {
  const contents = {
    "base.spoc": "(allow base (http GET /base))",
    "schedule.json": JSON.stringify({ epochs }),
    ...more,
  };
  const files = Object.entries(contents).map(
    ([path, text]) => ({ path, kind: path.endsWith(".spoc") ? "rules" : "data", bytes: Buffer.from(text) }) as const,
  );
  const { schedule, diagnostics } = await compileSchedule(files, day(0));
  return { schedule, said: diagnostics.map(({ severity, message }) => `${severity}: ${message}`) };
}

describe("the epochs schedule", () => {
  it("gives each entry the shared files and its own, and the latest started entry the say", async () => {
    const own = {
      "epoch-a.spoc": "(allow a (http))",
      "epoch-b/rules.spoc": "(allow b (http (subject (group new))))",
      "epoch-b/groups.yaml": "groups: {subject: {new: [x]}}",
    };
    const { schedule } = await compile([entry(40, 50, "epoch-b"), entry(1, 100, "epoch-a.spoc"), entry(60, 70)], own);
    const states = [0, 1, 40, 50, 60, 70].map((at) => schedule?.at(day(at).getTime()));
    expect(
      states.map((state) => (typeof state === "object" ? state.rules.map(({ name }) => name).join() : state)),
    ).toEqual([...["not_ready", "base,a", "base,b", "epoch_gap", "base", "no_valid_epoch"]]);
    expect([2, 55].map((at) => schedule?.coveredUntil(day(at).getTime()))).toEqual([
      day(50).getTime(),
      day(55).getTime(),
    ]);
  });

  it.each([
    [[entry(0)], {}, undefined],
    [[entry(-9, -5), entry(-1, 30), entry(30, 60)], {}, undefined],
    [[entry(0, 20), entry(21)], {}, /^warning: a gap follows/],
    [[entry(0, 13)], {}, /^warning: the last epoch expires within 14 days/],
    [[entry(-2, -1)], {}, /^warning: the last epoch has expired/],
    [[entry(1)], {}, /^warning: no epoch is active yet/],
    [undefined, { "epoch-x.spoc": "(http)" }, /^warning: this file is not loaded/],
    [[entry(0, undefined, "epoch-x.spoc")], {}, /^error: there is no policy file epoch-x.spoc/],
    [[entry(0, 30), entry(30, 60, "base.spoc")], {}, /^error: base.spoc counts for every epoch/],
    [[entry(0), entry(0)], {}, /^error: another epoch starts at this time/],
    [[entry(0, 0)], {}, /^error: this epoch expires before it starts/],
    [[{ activeTime: "2030-01-01" }], {}, /^error: .*not an RFC 3339 time/],
    [[], {}, /^error: epochs: this cannot be empty/],
    [[entry(0), entry(30, 90, "epoch-x.spoc")], { "epoch-x.spoc": "(http get)" }, /^error: methods are upper case/],
    [[entry(0), entry(30)], { "shared.spoc": "(http get)" }, /^error: methods are upper case/],
  ])("is checked, case %#", async (epochs, more, expected) => {
    expect((await compile(epochs, more)).said).toEqual(expected ? [expect.stringMatching(expected)] : []);
  });

  it("hands over in a running sidecar with no failed request, and turns it unready on expiry", async () => {
    const afterTakeover = (ms: number) => new Date(day(0).getTime() + ms);
    const epochs = [
      { activeTime: afterTakeover(-60_000), expiryTime: afterTakeover(0) },
      { activeTime: afterTakeover(0), expiryTime: afterTakeover(2000) },
    ];
    const date = manualDate(afterTakeover(-5000));
    const policy = { "a.spoc": "(http)", "schedule.json": JSON.stringify({ epochs }) };
    const sidecar = await startSidecar({ policy, env: date.env });
    const client = connect(sidecar.grpc);
    const admin = (path: string) => fetch(`http://${sidecar.admin}${path}`);
    expect(await (await admin("/metrics")).text()).toMatch(/^spocp_epoch_remaining_seconds 7$/m);
    const seen = new Set<string>();
    for (const ms of [-5000, -1, 0, 1, 1999, 2000]) {
      date.set(afterTakeover(ms));
      const { metadata } = await client.check(httpCheck());
      seen.add(`${metadata.reason} ${metadata.epoch}`);
    }
    client.close();
    expect([...seen].map((state) => state.split(" ")[0])).toEqual(["allowed", "allowed", "no_valid_epoch"]);
    expect([(await admin("/readyz")).status, (await admin("/healthz")).status]).toEqual([503, 200]);
    expect(await (await admin("/metrics")).text()).toMatch(
      /^spocp_reloads_total{result="ok"} 0$.*^spocp_epoch_remaining_seconds 0$/ms,
    );
    await sidecar.waitForLog({ reason: "no_valid_epoch", level: "error" });
  });
});
