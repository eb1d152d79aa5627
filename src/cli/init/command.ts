import { lstatSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Command } from "commander";
import { invalidArgument, messageOf } from "../../base/errors.js";
import { addPolicyArgument, optionalPolicy, type PolicyFlag } from "../policy-argument.js";
import { printJson, printRows, shellWord } from "../stdio.js";
import { SCHEMA_FILE, STARTER_POLICY } from "./starter-policy.js";

export function addInitCommand(program: Command): void {
  addPolicyArgument(program.command("init"), 'where to put it (default: "policy")')
    .description("write a small commented policy with tests; it never overwrites a file")
    .option("--json", "print the files' names as JSON")
    .addHelpText("after", "\nExamples:\n  spocp-authz init\n  spocp-authz init services/shop/policy")
    .action(init);
}

export function addSchemaCommand(program: Command): void {
  program
    .command("schema")
    .description("print the JSON Schema of data files, for an editor")
    .addHelpText("after", `\nExamples:\n  spocp-authz schema > policy/${SCHEMA_FILE}`)
    .action(async () => void process.stdout.write(await schemaText()));
}

async function schemaText(): Promise<string> {
  return (await import("../../policy/data/schema.js")).dataJsonSchema();
}

async function init(dir: string | undefined, options: PolicyFlag & { json?: boolean }): Promise<void> {
  const directory = optionalPolicy(dir, options) ?? "policy";
  const files = Object.entries({ ...STARTER_POLICY, [SCHEMA_FILE]: await schemaText() }).map(([name, text]) => ({
    path: join(directory, name),
    text,
  }));
  try {
    const taken = files.find(({ path }) => lstatSync(path, { throwIfNoEntry: false }));
    if (taken) throw new Error(`${taken.path} already exists, so nothing was written`);
    mkdirSync(directory, { recursive: true });
    for (const { path, text } of files) writeFileSync(path, text, { flag: "wx" });
  } catch (cause) {
    throw invalidArgument(`cannot start a policy in ${directory}: ${messageOf(cause)}`, { cause });
  }
  if (options.json) return printJson({ files: files.map(({ path }) => path) });
  const policy = shellWord(directory);
  const envoyConfig = fileURLToPath(new URL("../../../deploy/envoy/envoy.yaml", import.meta.url));
  printRows([
    ["wrote", files.map(({ path }) => path).join(", ")],
    ["test it", `spocp-authz test ${policy}`],
    ["ask it", `spocp-authz eval --policy ${policy} GET /orders/7 --as carol`],
    ["serve it", `spocp-authz serve --policy ${policy}`],
    ["put Envoy in front", `envoy -c ${shellWord(envoyConfig)}`],
  ]);
}
