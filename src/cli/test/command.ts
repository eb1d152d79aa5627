import type { Command } from "commander";
import { addPolicyArgument, type PolicyFlag, requiredPolicy } from "../policy-argument.js";
import type { TestOptions } from "./run.js";

const EXAMPLES = `
Examples:
  spocp-authz test policy
  spocp-authz test policy --junit report.xml

Exit status: 0 all passed, 1 a test failed or has a finding under settings.strict, 2 the policy does not load.`;

export function addTestCommand(program: Command): void {
  addPolicyArgument(program.command("test"))
    .description("run a policy directory's tests, and list the rules that none reached")
    .option("--junit <file>", "also write the results there as JUnit XML")
    .option("--json", "print the results as JSON")
    .addHelpText("after", EXAMPLES)
    .action(async (directory: string | undefined, options: TestOptions & PolicyFlag) =>
      (await import("./run.js")).runTestCommand(requiredPolicy(directory, options), options),
    );
}
