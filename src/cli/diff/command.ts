import type { Command } from "commander";
import type { DiffOptions } from "./run.js";

const EXAMPLES = `
Examples:
  spocp-authz diff old-policy policy
  spocp-authz diff old-policy policy --replay decisions.log

Exit status: 0 no change in meaning, 1 a difference, 2 bad input.`;

export function addDiffCommand(program: Command): void {
  program
    .command("diff")
    .description("say what changed in meaning between two policy directories")
    .argument("<old>", "the policy directory before the change")
    .argument("<new>", "the policy directory after it")
    .option("--replay <log>", "also put a decision log to both, and report the requests that flip")
    .option("--json", "print the result as JSON")
    .addHelpText("after", EXAMPLES)
    .action(async (before: string, after: string, options: DiffOptions) =>
      (await import("./run.js")).runDiffCommand({ before, after }, options),
    );
}
