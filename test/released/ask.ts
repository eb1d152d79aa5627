// Puts a recorded question to the built product. Each answer leaves out what differs from run to run, and prose.
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tempDirectory } from "../support/files.js";
import type { AuthzClient } from "../support/grpc-client.js";
import { runCli } from "../support/sidecar.js";

export const RELEASE = fileURLToPath(new URL("a3fb7d9", import.meta.url));

const PROSE = ["warnings", "nearest", "because", "detail", "note"];
const DECISION_ID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

export function readJson(path: string) {
  return JSON.parse(readFileSync(join(RELEASE, path), "utf8"));
}

/** A copy to work in, so that nothing ever writes to the release's own files. */
export function copyOfRelease(): string {
  const directory = tempDirectory();
  cpSync(RELEASE, directory, { recursive: true });
  return directory;
}

/** Fills in each `<token NAME>`, and `<client secret>`. */
function withCredentials<Question>(question: Question): Question {
  const tokens = readJson("keys/tokens.json");
  const text = JSON.stringify(question).replace(/<token (\w+)>/g, (_, name) => tokens[name]);
  return JSON.parse(text.replaceAll("<client secret>", readJson("keys/client.json").secret));
}

function parseAnswer(json: string): unknown {
  return JSON.parse(json, (key, value) =>
    PROSE.includes(key) || (key === "id" && DECISION_ID.test(value)) ? undefined : value,
  );
}

export async function askCommand(args: string[], cwd: string) {
  const { status, stdout } = await runCli([...withCredentials(args), "--json"], { cwd });
  return { status, output: parseAnswer(stdout || "null") };
}

export async function askAsEnvoy(request: object, client: AuthzClient) {
  const { raw: _, removed, ...answer } = await client.check(withCredentials(request));
  return parseAnswer(JSON.stringify({ ...answer, removed: removed.toSorted() }));
}

export async function askAuthzen(question: { path: string; authorization: string; body: object }, address: string) {
  const { path, authorization, body } = withCredentials(question);
  const headers = { authorization, "content-type": "application/json" };
  const response = await fetch(`http://${address}${path}`, { method: "POST", headers, body: JSON.stringify(body) });
  const text = await response.text();
  return { status: response.status, body: response.ok ? parseAnswer(text) : null };
}
