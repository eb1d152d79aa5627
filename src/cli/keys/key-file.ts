import { readFileSync, statSync, writeFileSync } from "node:fs";
import { codeOf, messageOf, SpocpError } from "../../base/errors.js";
import { isJsonObject } from "../../base/json.js";
import { LineMap } from "../../base/line-map.js";
import { decodeText, findDecomposed } from "../../base/text.js";
import { importSigningKey, type SigningKey } from "../../identity/keys/keys.js";

const MAX_KEY_FILE_BYTES = 64 * 1024;

/** A private JWK whose `kid` is the provider's name. */
interface KeyFile {
  readonly key: SigningKey;
  readonly provider?: string;
}

const FILE_PROBLEMS: Readonly<Record<string, string>> = {
  EEXIST: "it already exists, and a key is never overwritten; choose another file with --out",
  ENOENT: "there is no such file or folder",
  EISDIR: "it is a folder",
  EACCES: "permission denied",
};

export function writeKeyFile(path: string, { key, provider }: KeyFile): void {
  const text = `${JSON.stringify({ kid: provider, ...key.toJwk() }, null, 2)}\n`;
  try {
    writeFileSync(path, text, { flag: "wx", mode: 0o600 });
  } catch (error) {
    throw new SpocpError("invalid_key_file", `cannot write the key file ${path}: ${problemOf(error)}`);
  }
}

/** A `provider` that is given replaces the file's own. */
export function readKeyFile(path: string, given: { provider?: string } = {}): KeyFile {
  if (/^\s*(\{\s*"|-----BEGIN)/.test(path)) {
    throw new SpocpError("invalid_key_file", "--key takes the name of a key file, not the key itself");
  }
  try {
    if (statSync(path).size > MAX_KEY_FILE_BYTES) throw notAKey(`it is larger than ${MAX_KEY_FILE_BYTES} bytes`);
    const jwk = parseJwk(decodeText(readFileSync(path)));
    const key = importSigningKey(jwk);
    if (given.provider !== undefined) return { key, provider: given.provider };
    const provider = typeof jwk.kid === "string" ? jwk.kid : undefined;
    if (provider?.isWellFormed() === false)
      throw new SpocpError("invalid_key", "it is in a legacy code page; save it as UTF-8");
    // Names compare by their bytes, and the policy may have this very spelling, so it is kept.
    const fault = findDecomposed(provider ?? "");
    if (fault) process.stderr.write(`warning: the kid in ${path}: ${fault.message}\n`);
    return { key, provider };
  } catch (error) {
    throw new SpocpError("invalid_key_file", `cannot use the key file ${path}: ${problemOf(error)}`);
  }
}

function parseJwk(text: string): Record<string, unknown> {
  if (text.trim() === "") throw notAKey("it is empty");
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    if (text.includes("-----BEGIN ")) throw notAKey("it is PEM, not a JWK");
    // The parser's own message quotes the text, which is a secret.
    const offset = /at position (\d+)(?: \(line \d+ column \d+\))?$/.exec(messageOf(error))?.[1];
    const place = offset === undefined ? "" : ` at line ${new LineMap(text).positionAt(Number(offset)).line}`;
    throw notAKey(`it is not valid JSON${place}`);
  }
  if (isJsonObject(value)) return value;
  throw notAKey("it is not a JSON object");
}

function notAKey(problem: string): SpocpError {
  return new SpocpError("invalid_key", `${problem}; expected a private key as \`spocp-authz keygen\` writes it`);
}

function problemOf(error: unknown): string {
  return FILE_PROBLEMS[codeOf(error) ?? ""] ?? messageOf(error);
}
