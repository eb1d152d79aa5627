import { Authorizer } from "../../authorizer/authorizer.js";
import { invalidArgument } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import { explain } from "../../decision/explain/explain.js";
import { Schedule } from "../../policy/schedule.js";
import { StoredHistory } from "../../sources/history/stored.js";
import { loadPolicy } from "../../sources/load.js";
import { openSource } from "../../sources/open.js";
import { EXIT_NEGATIVE, printDiagnostics } from "../stdio.js";
import { explainLogLine, readLogLine } from "./log-line.js";
import { printExplanation } from "./print.js";
import { type RequestOptions, readAsked } from "./request.js";

export interface EvalOptions extends RequestOptions {
  readonly policy?: string;
  readonly stateDir?: string;
  readonly logLine?: string;
  readonly at?: Date;
  readonly json?: boolean;
}

export async function runEval(
  method: string | undefined,
  url: string | undefined,
  options: EvalOptions,
): Promise<void> {
  if (options.logLine !== undefined) {
    const line = await readLogLine(options.logLine, { ...options, method });
    const at = options.at ?? (line.replay && new Date(line.replay.at));
    return explainLogLine(line, { schedule: await loadSchedule({ ...options, at: at ?? new Date() }), ...options });
  }
  const { request, chain } = await readAsked(method, url, options);
  const authorizer = new Authorizer({
    onKeyError: ({ issuer, message }) => console.error(printable(`${issuer}: ${message}`)),
  });
  authorizer.activate(await loadSchedule(options));
  const isHistoric = options.stateDir !== undefined;
  const explanation = explain(await authorizer.examine(request, { at: options.at, chain, isHistoric }));
  await authorizer.close();
  if (explanation.decision.decision === "deny") process.exitCode = EXIT_NEGATIVE;
  printExplanation(explanation, options);
}

/** The policy's own tests are not run: `eval` is how one finds out why they fail. */
async function loadSchedule({ policy, stateDir, at }: EvalOptions): Promise<Schedule> {
  if (policy !== undefined && stateDir === undefined) {
    const { schedule, warnings } = await loadPolicy(await openSource(policy));
    printDiagnostics(warnings);
    return schedule;
  }
  if (policy !== undefined || stateDir === undefined || at === undefined) {
    throw invalidArgument("give either --policy DIR, or --state-dir DIR with --at TIME");
  }
  return Schedule.of(await new StoredHistory(stateDir, { ttlMs: 1000 }).epochAt(at));
}
