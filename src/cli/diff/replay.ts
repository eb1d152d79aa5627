import { open } from "node:fs/promises";
import { invalidArgument, messageOf } from "../../base/errors.js";
import type { Schedule } from "../../policy/schedule.js";
import { readLines } from "../../review/replay/read-lines.js";
import type { Settled } from "../../review/replay/replay.js";
import { type FlipGroup, type ReplayReport, Tally } from "../../review/replay/tally.js";
import { counted, paint, type Style } from "../stdio.js";

interface ReplayOptions {
  /** A file's name, or `-` for standard input. */
  readonly log: string;
  readonly before: Schedule;
  readonly after: Schedule;
}

const PROGRESS_INTERVAL_MS = 200;
const CLEAR_LINE = "\r\x1b[K";
const MAX_GROUPS_SHOWN = 20;
const MAX_EXAMPLE_LENGTH = 200;

/** Rejects if the log cannot be read or holds no decision, as "nothing flips" would then mislead. */
export async function replayLog({ log, before, after }: ReplayOptions): Promise<ReplayReport> {
  const tally = new Tally({ before, after });
  const name = log === "-" ? "standard input" : log;
  let shareRead = (): string => "";
  async function* lines(): AsyncGenerator<string | undefined> {
    try {
      const file = log === "-" ? undefined : await open(log);
      const size = (await file?.stat())?.size;
      const stream = file?.createReadStream();
      if (stream && size) shareRead = () => `${Math.min(100, Math.floor((100 * stream.bytesRead) / size))}%, `;
      yield* readLines(stream ?? process.stdin);
    } catch (error) {
      throw invalidArgument(`cannot read ${name}: ${messageOf(error)}`);
    }
  }
  const showProgress = (): void => {
    const { decisions, flips } = tally.counts;
    const text = `replaying: ${shareRead()}${counted(decisions, "decision")}, ${counted(flips, "flip")}`;
    process.stderr.write(CLEAR_LINE + text.slice(0, (process.stderr.columns || 80) - 1));
  };
  const hasTerminal = process.stderr.isTTY && process.env.TERM !== "dumb";
  const timer = hasTerminal ? setInterval(showProgress, PROGRESS_INTERVAL_MS) : undefined;
  try {
    for await (const line of lines()) tally.add(line);
  } finally {
    clearInterval(timer);
    if (hasTerminal) process.stderr.write(CLEAR_LINE);
  }
  const report = tally.report();
  if (report.decisions > 0) return report;
  const read = counted(report.skipped.other + report.skipped.damaged, "line");
  const advice = "give the output of serve --decision-log all, one JSON object a line";
  throw invalidArgument(`${name} has no decision in its ${read}: ${advice}`);
}

export function printReplay(report: ReplayReport): void {
  const { decisions, unchanged, flips, unknown, flipGroups, unknownGroups } = report;
  const width = String(Math.max(flips, unknown)).length;
  function printSection<Group extends Pick<FlipGroup, "count" | "examples">>(
    [title, style]: [string, Style],
    groups: readonly Group[],
    labelOf: (group: Group) => string,
  ): void {
    if (groups.length === 0) return;
    console.log(paint(style, title));
    for (const group of groups.slice(0, MAX_GROUPS_SHOWN)) {
      console.log(`  ${String(group.count).padStart(width)}  ${paint("bold", labelOf(group))}`);
      for (const { request } of group.examples) {
        const shown = request.length > MAX_EXAMPLE_LENGTH ? `${request.slice(0, MAX_EXAMPLE_LENGTH)}…` : request;
        console.log(`${" ".repeat(width + 6)}${paint(undefined, shown)}`);
      }
    }
    if (groups.length > MAX_GROUPS_SHOWN)
      console.log(`  and ${counted(groups.length - MAX_GROUPS_SHOWN, "smaller group")}, which --json lists`);
  }
  const flippedTo = (decision: string): FlipGroup[] => flipGroups.filter(({ after }) => after.decision === decision);
  const flipLabel = ({ before, after }: FlipGroup): string => `was ${grounds(before)}, now ${grounds(after)}`;
  printSection(["newly allowed", "yellow"], flippedTo("allow"), flipLabel);
  printSection(["newly denied", "red"], flippedTo("deny"), flipLabel);
  printSection(["unknown", "yellow"], unknownGroups, ({ lacks, rules, signers }) => {
    const causes = [...rules, ...signers].join(", ");
    return causes === "" ? `the log lacks ${lacks}` : `the log lacks ${lacks} (see ${causes})`;
  });
  console.log(
    `${counted(decisions, "decision")} replayed: ${counted(flips, "flip")}, ${unknown} unknown, ${unchanged} unchanged`,
  );
  for (const note of notesOn(report)) console.log(paint("dim", note));
}

function grounds({ decision, rule, refusal }: Settled): string {
  if (rule !== undefined) return `${decision === "allow" ? "allowed" : "denied"} by ${rule}`;
  return refusal === undefined ? "denied by default" : `refused as ${refusal}`;
}

function* notesOn({ skipped: { other, damaged }, loggedAllows, otherEpochs }: ReplayReport): Generator<string> {
  if (other > 0) yield `skipped ${counted(other, "line")} of other kinds`;
  if (damaged > 0) yield `skipped ${counted(damaged, "line")} cut off, malformed or too long`;
  if (otherEpochs > 0)
    yield `note: ${counted(otherEpochs, "decision")} came from a third policy; replay takes it to have identified callers as the old one does`;
  if (loggedAllows === 0)
    yield "hint: the log holds only denials, so it cannot show who loses access; serve with --decision-log all";
}
