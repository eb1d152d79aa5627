import type { Command } from "commander";
import { SpocpError } from "../base/errors.js";
import type { Element } from "../sexp/element.js";
import { SexpError } from "../sexp/error.js";
import { EXIT_NEGATIVE, printJson } from "./stdio.js";

const EXAMPLES = `
Examples:
  spocp-authz query rules.spoc '(http (page index.html) (action GET) (user alice))'
  spocp-authz query rules.bin '(4:file11:/etc/passwd)' --json

Plain SPOCP matches by position and has no deny. For a policy directory, use eval.
Exit status: 0 allow, 1 deny, 2 bad input.`;

export function addQueryCommand(program: Command): void {
  program
    .command("query")
    .description("ask a file of plain SPOCP rules, and print the rules that allow the query")
    .argument("<rule-file>", "rules in canonical, advanced or binary form")
    .argument("<expression>", "the query, in canonical or advanced form")
    .option("--json", "print the result as JSON")
    .addHelpText("after", EXAMPLES)
    .action(query);
}

async function query(file: string, expression: string, options: { json?: boolean }): Promise<void> {
  const { lessPermissive } = await import("../sexp/compare.js");
  const { advancedText } = await import("../sexp/print.js");
  const { loadRules } = await import("../engine/rule-files.js");
  const asked = await readQuery(expression);
  const { rules } = await loadRules(file);
  // One question does not repay an index.
  const matching = rules.filter((rule) => lessPermissive(asked, rule)).map((rule) => advancedText(rule));
  const decision = matching.length > 0 ? "allow" : "deny";
  if (decision === "deny") process.exitCode = EXIT_NEGATIVE;
  if (options.json) printJson({ decision, query: advancedText(asked), rules: matching });
  else console.log([decision, ...matching.map((rule) => `  ${rule}`)].join("\n"));
}

async function readQuery(expression: string): Promise<Element> {
  const { parse } = await import("../sexp/parse.js");
  try {
    return parse(expression);
  } catch (error) {
    if (!(error instanceof SexpError)) throw error;
    const advice = error.suggestion === undefined ? "" : ` (${error.suggestion})`;
    throw new SpocpError(error.code, `the query, at character ${(error.offset ?? 0) + 1}: ${error.message}${advice}`);
  }
}
