// Commands, arguments, flags and variables, as the built command's help gives them.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "../../../scripts/lib/project.mjs";
import { runCli } from "../../support/sidecar.js";

export async function listCommands(): Promise<string[]> {
  const { bin } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const programs = Object.entries(bin).map(([name, file]) => `program ${name} ${file}`);
  return [...programs, ...(await describeCommand([])), ...variablesInCode()];
}

async function describeCommand(words: string[]): Promise<string[]> {
  const { stdout: help } = await runCli([...words, "--help"]);
  const command = ["spocp-authz", ...words].join(" ");
  const operands = help.split("\n", 1)[0].match(/[<[](?!options)[^ ]+/g) ?? [];
  // An argument that has become optional keeps the promise that it may be given.
  const forms = (operand: string) => [operand, operand.replace("[", "<").replace("]", ">")].map(unnamed);
  const lines = [
    command,
    ...operands.flatMap((operand, at) => forms(operand).map((form) => `${command} argument ${at + 1} ${form}`)),
  ];
  for (const [term, text] of entriesUnder("Options", help)) {
    const value = term.match(/ [<[].*/)?.[0] ?? "";
    for (const flag of term.replace(value, "").split(", ")) {
      const notes = text.match(/\b(default|env): ("[^"]*"|[^\s,()]+)(?=[,)])/g) ?? [];
      const choices = text.match(/choices: ((?:"[^"]*"(?:, )?)+)/)?.[1].match(/"[^"]*"/g) ?? [];
      const facts = [unnamed(value), ...notes, ...choices.map((choice) => `choice: ${choice}`)];
      lines.push(...facts.map((fact) => `${command} ${flag} ${fact.replaceAll('"', "").trim()}`.trimEnd()));
    }
  }
  for (const [term] of entriesUnder("Commands", help)) {
    const [name] = term.split(" ");
    if (name !== "help") lines.push(...(await describeCommand([...words, name])));
  }
  return lines;
}

/** What the help calls a value is not part of the promise. */
function unnamed(placeholder: string): string {
  return placeholder.replace(/[\w=-]+/, "value");
}

/** Each term with its description, unwrapped. */
function entriesUnder(heading: string, help: string): string[][] {
  const section = help.split("\n\n").find((text) => text.startsWith(`${heading}:\n`)) ?? "";
  const entries = section.split(/\n {2}(?=\S)/).slice(1);
  return entries.map((entry) => entry.trim().split(/\s{2,}/)).map(([term, ...text]) => [term, text.join(" ")]);
}

/** Those that belong to no flag, from the source, as the build bundles libraries. Node's own are for Node to keep. */
function variablesInCode(): string[] {
  const source = join(root, "src");
  return readdirSync(source, { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(".ts"))
    .flatMap((file) => readFileSync(join(source, file), "utf8").match(/(?<=\benv\.)(?!NODE_)[A-Z][A-Z_]+/g) ?? [])
    .map((name) => `variable ${name}`);
}
