import { frameCheck } from "../bench/harness/client.mjs";
import { patiently, waitFor } from "../bench/harness/program.mjs";
import { keepBusy, tally, WIDTH, withSidecar } from "./lib/scenario.mjs";

export const FULL = { checks: 30_000, width: WIDTH.full };
/** Just enough to fill the log's buffer. */
export const SHORT = { checks: 2500, width: WIDTH.short };

export function run({ checks, width }) {
  const long = "a".repeat(1000);
  const frame = frameCheck({ path: `/${long}`, headers: { "x-request-id": long } });
  return withSidecar({ files: { "rules.spoc": "(http GET)" }, args: ["--decision-log", "all"] }, async (sidecar) => {
    const reasons = {};
    let read = 0;
    sidecar.log.on("entry", ({ msg }) => msg === "decision" && read++);
    async function loadUnread() {
      sidecar.log.pause();
      await keepBusy({ width, goesOn: (sent) => sent < checks }, async () =>
        tally(reasons, (await sidecar.check(frame)).reason),
      );
      return (await sidecar.scrape()).sum("spocp_log_lines_dropped_total");
    }

    const dropped = await loadUnread();
    sidecar.log.resume();
    await waitFor(sidecar, () => read + dropped >= checks);
    const readLater = read;

    const droppedAgain = (await loadUnread()) - dropped;
    sidecar.child.kill("SIGTERM");
    const status = await patiently(sidecar.exited, "the exit after SIGTERM");
    return {
      counts: { reasons, "first stall": { dropped, readLater }, "second stall": { dropped: droppedAgain, status } },
      checks: {
        "every check was decided": reasons.allowed === 2 * checks,
        "lines were dropped in both stalls": dropped > 0 && droppedAgain > 0,
        "each line was either counted as dropped or came whole later": dropped + readLater === checks,
        "SIGTERM ends it with status 0 while nobody reads": status === 0,
      },
    };
  });
}
