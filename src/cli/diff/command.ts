import type { Command } from "commander";
import { invalidArgument } from "../../base/errors.js";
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
    .argument("[old]", "the policy directory before the change")
    .argument("[new]", "the policy directory after it")
    .option(
      "--policy <dir>",
      "in place of either or both; the one written first is the old",
      (dir, dirs?: string[]) => [...(dirs ?? []), dir],
    )
    .option("--replay <log>", "also put a decision log to both, and report the requests that flip")
    .option("--json", "print the result as JSON")
    .addHelpText("after", EXAMPLES)
    .action(async (_old: unknown, _new: unknown, options: DiffOptions, command: Command) =>
      (await import("./run.js")).runDiffCommand(policiesOf(command), options),
    );
}

function policiesOf(command: Command): { before: string; after: string } {
  const { policy: flagged = [] } = command.opts<{ policy?: string[] }>();
  const words = command.parent?.args ?? [];
  const beforeFlag = words.slice(
    1,
    words.findIndex((word) => /^--policy(=|$)/.test(word)),
  );
  const isBareFirst = command.args.some((dir) => beforeFlag.includes(dir));
  const [before, after, surplus] = isBareFirst ? [...command.args, ...flagged] : [...flagged, ...command.args];
  if (before === undefined || after === undefined || surplus !== undefined)
    throw invalidArgument("name two policy directories, the old and then the new");
  return { before, after };
}
