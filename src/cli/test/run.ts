import { writeFileAtomically } from "../../base/atomic-file.js";
import { invalidArgument, messageOf } from "../../base/errors.js";
import { explain, nearRuleText } from "../../decision/explain/explain.js";
import { runTests } from "../../decision/policy-tests.js";
import { placeName } from "../../policy/diagnostic.js";
import type { RulePlace } from "../../policy/rules/rule.js";
import { unreachedRules } from "../../review/coverage.js";
import { loadPolicy, nameFiles } from "../../sources/load.js";
import { openSource } from "../../sources/open.js";
import { counted, EXIT_NEGATIVE, paint, printDiagnostics, printJson } from "../stdio.js";
import { junitXml, type TestReport } from "./junit.js";

export interface TestOptions {
  readonly junit?: string;
  readonly json?: boolean;
}

const MAX_LISTED_RULES = 20;

export async function runTestCommand(location: string, options: TestOptions): Promise<void> {
  const source = await openSource(location);
  const { schedule, warnings } = await loadPolicy(source);
  printDiagnostics(warnings);
  const results = await runTests(schedule);
  const tests = results.map(({ test: { place }, title, examined, failure }): TestReport => {
    const nearest = failure === undefined ? [] : explain(examined).nearest.map(nearRuleText);
    const file = source.nameOf(place.file);
    return { name: title, file, line: place.line, passed: failure === undefined, failure, nearest };
  });
  const failed = tests.filter(({ passed }) => !passed).length;
  const unreached = nameFiles(source, unreachedRules(schedule, results));
  if (failed > 0) process.exitCode = EXIT_NEGATIVE;
  if (options.json) printJson({ passed: tests.length - failed, failed, tests, unreached });
  else print(tests, unreached);
  if (options.junit === undefined) return;
  await writeFileAtomically(options.junit, Buffer.from(junitXml(location, tests))).catch((cause: unknown) => {
    throw invalidArgument(`cannot write ${options.junit}: ${messageOf(cause)}`, { cause });
  });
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
