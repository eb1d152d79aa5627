import { printable } from "../../base/text.js";

export interface TestReport {
  readonly name: string;
  readonly file: string;
  readonly line: number | undefined;
  readonly passed: boolean;
  readonly failure: string | undefined;
  /** How the server decides a test that counts as passed only because it did in earlier releases. */
  readonly outdated?: string | undefined;
  /** For a failure: what the nearest rules wanted. */
  readonly nearest: readonly string[];
}

/** XML 1.0 cannot hold most control characters even as references. */
function escaped(text: string): string {
  return printable(text)
    .replace(/[\ufffe\uffff]/g, "\ufffd")
    .replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function junitXml(suite: string, tests: readonly TestReport[]): string {
  const counts = `tests="${tests.length}" failures="${tests.filter(({ passed }) => !passed).length}"`;
  const cases = tests.map(({ name, file, line, failure, outdated, nearest }) => {
    const open = `<testcase name="${escaped(name)}" classname="${escaped(file)}" file="${escaped(file)}"${line ? ` line="${line}"` : ""}`;
    if (outdated !== undefined) return `    ${open}><system-err>${escaped(outdated)}</system-err></testcase>`;
    if (failure === undefined) return `    ${open}/>`;
    return `    ${open}><failure message="${escaped(failure)}">${[failure, ...nearest].map(escaped).join("\n")}</failure></testcase>`;
  });
  const head = [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${counts}>`,
    `  <testsuite name="${escaped(suite)}" ${counts}>`,
  ];
  return [...head, ...cases, "  </testsuite>", "</testsuites>", ""].join("\n");
}
