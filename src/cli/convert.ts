import { type Command, Option } from "commander";
import { FORMATS, type RuleFormat } from "../engine/rule-formats.js";
import { counted, printJson } from "./stdio.js";

const EXAMPLES = `
Examples:
  spocp-authz convert policy/shop.spoc shop.bin --to binary
  spocp-authz convert shop.bin shop.spoc --to advanced

It takes plain SPOCP and the sidecar's rules, and checks only their syntax. Comments are dropped.`;

export function addConvertCommand(program: Command): void {
  program
    .command("convert")
    .description("write a rule file in another format")
    .argument("<in>", "a rule file in any format")
    .argument("<out>", "the file to write, or to replace atomically")
    .addOption(new Option("--to <format>", "the format to write").choices(FORMATS).makeOptionMandatory())
    .option("--json", "print the result as JSON")
    .addHelpText("after", EXAMPLES)
    .action(convert);
}

async function convert(from: string, to: string, options: { to: RuleFormat; json?: boolean }): Promise<void> {
  const { convertRules } = await import("../engine/rule-files.js");
  const rules = await convertRules({ from, to, format: options.to });
  console.error("note: comments and layout are dropped");
  if (options.json) printJson({ file: to, format: options.to, rules });
  else console.log(`wrote ${counted(rules, "rule")} to ${to}`);
}
