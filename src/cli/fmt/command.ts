import type { Command } from "commander";
import { invalidArgument } from "../../base/errors.js";
import type { PolicyFlag } from "../policy-argument.js";
import type { FmtOptions } from "./run.js";

const EXAMPLES = `
Examples:
  spocp-authz fmt policy
  spocp-authz fmt policy/shop.spoc --check

Exit status: 0 done, 1 --check found a file to change, 2 bad input.`;

export function addFmtCommand(program: Command): void {
  program
    .command("fmt")
    .description("lay out rule files so that indentation shows their real nesting")
    .argument("[path...]", "rule files, or policy directories")
    .option("--policy <dir>", "the same as a path")
    .option("--check", "write nothing, and name the files that would change")
    .option("--json", "print the result as JSON")
    .addHelpText("after", EXAMPLES)
    .action(async (bare: string[], { policy, ...options }: FmtOptions & PolicyFlag) => {
      const paths = policy === undefined ? bare : [...bare, policy];
      if (paths.length === 0) throw invalidArgument("name a policy directory or a rule file");
      await (await import("./run.js")).runFmtCommand(paths, options);
    });
}
