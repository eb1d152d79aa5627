import type { Schedule } from "../../policy/schedule.js";
import { CHANGED_SIGNER } from "./identify.js";
import { type LogLine, parseLogLine, requestText } from "./line.js";
import { type Judgement, merged, replayLine, type Settled, type Unsettled } from "./replay.js";

interface Sampled {
  count: number;
  /** Different requests, each with the id of its decision. */
  readonly examples: { readonly request: string; readonly id: string | undefined }[];
}

export interface FlipGroup extends Sampled {
  readonly before: Settled;
  readonly after: Settled;
}

interface UnknownGroup extends Sampled {
  readonly lacks: string;
  /** Some of the rules that left these requests open. */
  readonly rules: string[];
  /** Some of the providers and issuers whose tokens did. */
  readonly signers: string[];
}

export interface ReplayReport {
  /** The sum of the next three. */
  decisions: number;
  unchanged: number;
  flips: number;
  unknown: number;
  /** Decisions that the log has as allows. */
  loggedAllows: number;
  /** Decisions that neither policy's epochs made. */
  otherEpochs: number;
  /** Lines that are no decisions, and lines that are cut off, malformed or too long. */
  readonly skipped: { other: number; damaged: number };
  /** Each of these two has the largest group first. A request that lacks several things is in a group for each. */
  readonly flipGroups: FlipGroup[];
  readonly unknownGroups: UnknownGroup[];
}

const MAX_EXAMPLES = 3;

/** Puts log lines to two policies. What it keeps grows with the policies, not with the log. */
export class Tally {
  readonly counts = { decisions: 0, unchanged: 0, flips: 0, unknown: 0, loggedAllows: 0, otherEpochs: 0 };
  readonly #skipped = { other: 0, damaged: 0 };
  readonly #flips = new Map<string, FlipGroup>();
  readonly #unknowns = new Map<string, UnknownGroup>();
  readonly #before: Schedule;
  readonly #after: Schedule;

  constructor({ before, after }: { readonly before: Schedule; readonly after: Schedule }) {
    this.#before = before;
    this.#after = after;
  }

  /** Undefined stands for a line that was too long to read. */
  add(text: string | undefined): void {
    const line = text === undefined ? "damaged" : parseLogLine(text);
    if (typeof line === "string") {
      this.#skipped[line]++;
      return;
    }
    this.counts.decisions++;
    if (line.decision === "allow") this.counts.loggedAllows++;
    const [before, after] = this.#judge(line);
    if (before.decision === "unknown" || after.decision === "unknown")
      this.#addUnknown(line, merged([before, after].filter((side) => side.decision === "unknown")));
    else if (before.decision === after.decision) this.counts.unchanged++;
    else this.#addFlip(line, before, after);
  }

  report(): ReplayReport {
    const sorted = <Group extends Sampled>(groups: Map<string, Group>): Group[] =>
      [...groups.values()].sort((a, b) => b.count - a.count);
    const groups = { flipGroups: sorted(this.#flips), unknownGroups: sorted(this.#unknowns) };
    return { ...this.counts, skipped: this.#skipped, ...groups };
  }

  #judge(line: LogLine): [Judgement, Judgement] {
    const schedules = [this.#before, this.#after];
    const own = schedules.flatMap(({ epochs }) => epochs).find(({ id }) => id === line.epoch);
    if (own === undefined && line.epoch !== undefined) this.counts.otherEpochs++;
    const now = Date.parse(line.replay?.at ?? "");
    const writer = own ?? this.#before.activeAt(now);
    const under = (schedule: Schedule): Judgement => {
      const { judgement } = replayLine(line, { schedule, writer });
      // What the very same epoch decided needs no working out.
      const isOnRecord = judgement.decision === "unknown" && line.replay && schedule.activeAt(now)?.id === line.epoch;
      return isOnRecord ? { decision: line.decision, rule: line.rule } : judgement;
    };
    return [under(this.#before), under(this.#after)];
  }

  #addFlip(line: LogLine, before: Settled, after: Settled): void {
    this.counts.flips++;
    const key = JSON.stringify([before, after]);
    const group = this.#flips.get(key) ?? { before, after, count: 0, examples: [] };
    this.#flips.set(key, sample(group, line));
  }

  #addUnknown(line: LogLine, { lacks, rules, signer }: Unsettled): void {
    this.counts.unknown++;
    for (const lack of lacks) {
      const group = this.#unknowns.get(lack) ?? { lacks: lack, rules: [], signers: [], count: 0, examples: [] };
      for (const rule of rules) addExample(group.rules, rule);
      if (signer !== undefined && lack === CHANGED_SIGNER) addExample(group.signers, signer);
      this.#unknowns.set(lack, sample(group, line));
    }
  }
}

function addExample(examples: string[], example: string): void {
  if (examples.length < MAX_EXAMPLES && !examples.includes(example)) examples.push(example);
}

function sample<Group extends Sampled>(group: Group, line: LogLine): Group {
  group.count++;
  if (group.examples.length === MAX_EXAMPLES) return group;
  const request = requestText(line);
  if (group.examples.every((example) => example.request !== request)) group.examples.push({ request, id: line.id });
  return group;
}
