import { join } from "node:path";
import { writeFileAtomically } from "../../base/atomic-file.js";
import { invalidArgument, messageOf } from "../../base/errors.js";
import { explain, nearRuleText, stepsOf } from "../../decision/explain/explain.js";
import { runTests, type TestResult } from "../../decision/policy-tests.js";
import { placeName } from "../../policy/diagnostic.js";
import type { RulePlace } from "../../policy/rules/rule.js";
import type { Schedule } from "../../policy/schedule.js";
import { loadPolicyDirectory } from "../../sources/directory/load.js";
import { counted, EXIT_NEGATIVE, paint, printDiagnostics, printJson } from "../output.js";
import { junitXml, type TestReport } from "./junit.js";

export interface TestOptions {
  readonly junit?: string;
  readonly json?: boolean;
}

const MAX_LISTED_RULES = 20;

export async function runTestCommand(directory: string, options: TestOptions): Promise<void> {
  const { schedule, warnings } = await loadPolicyDirectory(directory);
  printDiagnostics(warnings);
  const results = await runTests(schedule);
  const tests = results.map(({ test: { place }, title, examined, failure }): TestReport => {
    const nearest = failure === undefined ? [] : explain(examined).nearest.map(nearRuleText);
    return {
      name: title,
      file: join(directory, place.file),
      line: place.line,
      passed: failure === undefined,
      failure,
      nearest,
    };
  });
  const failed = tests.filter(({ passed }) => !passed).length;
  const unreached = unreachedRules(schedule, results).map((rule) => ({ ...rule, file: join(directory, rule.file) }));
  if (failed > 0) process.exitCode = EXIT_NEGATIVE;
  if (options.json) printJson({ passed: tests.length - failed, failed, tests, unreached });
  else print(tests, unreached);
  if (options.junit === undefined) return;
  await writeFileAtomically(options.junit, Buffer.from(junitXml(directory, tests))).catch((cause: unknown) => {
    throw invalidArgument(`cannot write ${options.junit}: ${messageOf(cause)}`, { cause });
  });
}

/** A rule is reached when it decides a test's request or one of its links, or matches as a dry run. */
function unreachedRules({ epochs }: Schedule, results: readonly TestResult[]): RulePlace[] {
  const keyOf = ({ file, name }: RulePlace): string => `${file}\0${name}`;
  const left = new Map(epochs.flatMap(({ rules }) => rules).map((rule) => [keyOf(rule), rule]));
  for (const {
    examined: { question },
  } of results) {
    for (const { rule, dryRuns } of question ? stepsOf(question) : []) {
      for (const reached of rule ? [rule, ...dryRuns] : dryRuns) left.delete(keyOf(reached));
    }
  }
  return [...left.values()].map(({ name, file, line }) => ({ name, file, line }));
}

function print(tests: readonly TestReport[], unreached: readonly RulePlace[]): void {
  for (const { name, passed, failure, nearest, ...place } of tests) {
    console.log(`${passed ? paint("green", "ok  ") : paint("red", "FAIL")}  ${paint(undefined, name)}`);
    for (const line of failure === undefined ? [] : [`${placeName(place)}: ${failure}`, ...nearest])
      console.log(`      ${paint(undefined, line)}`);
  }
  if (tests.length === 0)
    console.log("The policy has no tests. They go under `tests` in a YAML file: spocp-authz init shows how.");
  if (unreached.length > 0)
    console.log(`\n${paint("yellow", `No test reached ${counted(unreached.length, "rule")}:`)}`);
  const shown = unreached.slice(0, MAX_LISTED_RULES);
  const width = Math.max(...shown.map(({ name }) => name.length));
  for (const rule of shown)
    console.log(`      ${paint(undefined, rule.name.padEnd(width))}  ${paint("dim", placeName(rule))}`);
  if (unreached.length > shown.length)
    console.log(`      and ${unreached.length - shown.length} more, which --json lists`);
  const failed = tests.filter(({ passed }) => !passed).length;
  console.log(`\n${paint(failed > 0 ? "red" : "green", `${tests.length - failed} passed, ${failed} failed`)}`);
}
