import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { Command } from "commander";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { parse } from "yaml";
import { addKeygenCommand } from "../../src/cli/keys/keygen.js";
import { addTokenCommand } from "../../src/cli/keys/token.js";
import { importPublicKey, KEY_ALGORITHMS } from "../../src/identity/keys/keys.js";
import { parseSubjectToken, verifySubjectToken } from "../../src/identity/subject-token/token.js";
import { tempDirectory } from "../support/files.js";

/** Runs a command in this process, which is much quicker than starting one. */
function run(...args: string[]) {
  const program = new Command().exitOverride();
  addKeygenCommand(program);
  addTokenCommand(program);
  const result = { stdout: "", stderr: "", error: undefined };
  const spies = ["stdout", "stderr"].map((stream) =>
    vi.spyOn(process[stream], "write").mockImplementation((text) => {
      result[stream] += text;
      return true;
    }),
  );
  try {
    program.parse(args, { from: "user" });
  } catch (error) {
    result.error = error;
  }
  for (const spy of spies) spy.mockRestore();
  return result;
}

beforeEach(() => {
  const previous = process.cwd();
  process.chdir(tempDirectory());
  return () => process.chdir(previous);
});

test.each(KEY_ALGORITHMS)("the YAML that keygen prints for %s verifies what token prints", (algorithm) => {
  const { corp } = parse(run("keygen", "--algorithm", algorithm, "--provider", "corp").stdout).providers;
  const providers = new Map([["corp", { key: importPublicKey(corp.algorithm, corp.publicKey) }]]);
  const { stdout, stderr } = run("token", "--key", "corp.key", "--subject", "Åsa");
  expect(stderr).toBe("");
  expect(verifySubjectToken(stdout.trimEnd(), { providers, algorithms: [algorithm] }).id).toBe("Åsa");
});

test.each(["keygen", "token"])("%s --help shows examples", (command) => {
  expect(run(command, "--help").stdout).toContain(`Examples:\n  spocp-authz ${command}`);
});

describe("keygen", () => {
  test("writes a JWK that only its owner can read, and prints no secret", () => {
    const { stdout, stderr } = run("keygen");
    const jwk = JSON.parse(readFileSync("local.key", "utf8"));
    expect(jwk).toMatchObject({ kid: "local", kty: "OKP", crv: "Ed25519" });
    expect(statSync("local.key").mode & 0o777).toBe(0o600);
    expect(stdout + stderr).not.toContain(jwk.d);
    expect(stderr).toContain("spocp-authz token --key local.key");
  });

  test("never overwrites", () => {
    writeFileSync("local.key", "precious");
    expect(run("keygen")).toMatchObject({ stdout: "", error: { message: expect.stringMatching(/already exists/) } });
    expect(readFileSync("local.key", "utf8")).toBe("precious");
  });

  test.each(["007", "a: b #c", "https://id.example", "__proto__"])("the provider %j stays text", (provider) => {
    const { stdout, stderr } = run("keygen", "--provider", provider, "--out", "my key");
    expect(Object.keys(parse(stdout).providers)).toEqual([provider]);
    expect(stderr).toContain("--key 'my key'");
  });

  test("--json", () => {
    const publicKey = expect.stringMatching(/^[\w+/]{43}=$/);
    const expected = { provider: "local", algorithm: "ed25519", publicKey, keyFile: "local.key" };
    expect(JSON.parse(run("keygen", "--json").stdout)).toEqual(expected);
  });

  test.each([
    ["--algorithm", "rsa", /ed25519, mldsa87/],
    ["--provider", "", /must not be empty/],
    ["--provider", "a/b", /--out/],
    ["--out", "missing/a.key", /no such file or folder/],
  ])("refuses %s %j", (flag, value, message) => {
    expect(run("keygen", flag, value).error.message).toMatch(message);
    expect(readdirSync(".")).toEqual([]);
  });
});

describe("token", () => {
  const token = (...args: string[]) => run("token", "--key", "local.key", "--subject", "alice", ...args);
  let saved: string;
  beforeEach(() => {
    run("keygen");
    saved = readFileSync("local.key", "utf8");
  });

  test.each([
    [[], 3600],
    [["--ttl", "90s"], 90],
    [["--ttl", "1d2h30m"], 95_400],
  ])("%j lasts %i seconds", (args, seconds) => {
    const before = Date.now();
    const issued = parseSubjectToken(token(...args).stdout.trimEnd()).expiresAt.getTime() - seconds * 1000;
    expect(issued).toBeGreaterThan(before - 1000);
    expect(issued).toBeLessThanOrEqual(Date.now());
  });

  test("--expires, --provider and --json", () => {
    const printed = JSON.parse(token("--expires", "2099-01-01T01:00:00+01:00", "--provider", "corp", "--json").stdout);
    expect(printed).toMatchObject({ subject: "alice", provider: "corp", expiresAt: "2099-01-01T00:00:00.000Z" });
    expect(parseSubjectToken(printed.token)).toMatchObject({ provider: "corp", expiresAt: new Date("2099-01-01") });
  });

  test.each([
    ["--expires", "2020-01-01T00:00:00Z", /already expired/],
    ["--subject", "spiffe://mesh/a", /refused unless/],
  ])("%s %s gives a token and a warning", (flag, value, warning) => {
    expect(token(flag, value)).toEqual({
      stdout: expect.stringMatching(/^ed25519\./),
      stderr: expect.stringMatching(warning),
    });
  });

  test.each([
    ...["60", "0s", "-1h", "1.5h", "1w"].map((ttl) => [["--ttl", ttl], /positive duration/]),
    [["--ttl", "99999999999d"], /valid date/],
    [["--expires", "2030-02-30T00:00:00Z"], /RFC 3339/],
    [["--ttl", "1h", "--expires", "2030-01-01T00:00:00Z"], /cannot be used with/],
    [["--subject", ""], /must not be empty/],
    [["--key", "missing.key"], /missing.key: there is no such file/],
    [["--key", "."], /is a folder/],
  ])("refuses %j", (args, message) => {
    expect(token(...args)).toMatchObject({ stdout: "", error: { message: expect.stringMatching(message) } });
  });

  test.each(["utf8", "utf16le"])("reads a key file saved again as %s with a BOM and CRLF", (encoding) => {
    const expected = token("--expires", "2099-01-01T00:00:00Z").stdout;
    writeFileSync("local.key", `\uFEFF${saved.replaceAll("\n", "\r\n")}`, encoding);
    expect(token("--expires", "2099-01-01T00:00:00Z")).toEqual({ stdout: expected, stderr: "" });
  });

  test("a JWK without a kid needs --provider", () => {
    writeFileSync("local.key", saved.replace('"kid"', '"note"'));
    expect(token().error.message).toMatch(/--provider/);
    expect(token("--provider", "corp").stdout).toMatch(/^ed25519\./);
  });

  test.each([
    ["it is empty", () => "\n"],
    ["it is PEM", () => "-----BEGIN PRIVATE KEY-----\n"],
    ["it is in a legacy code page", () => Buffer.from(saved.replace("local", "Malmö"), "latin1")],
    ["it is not valid JSON at line 7", () => saved.replace('"\n}', '",\n}')],
    ["it is not a JSON object", () => `[${saved}]`],
  ])("names the key file and says that %s", (cause, content) => {
    writeFileSync("local.key", content());
    expect(token().error.message).toContain(`local.key: ${cause}`);
  });

  test.each(["-----BEGIN PUBLIC KEY-----", "Malmö"])("passes over a member of its own that holds %s", (note) => {
    writeFileSync("local.key", JSON.stringify({ ...JSON.parse(saved), note }), "latin1");
    expect(token().stdout).toMatch(/^ed25519\./);
  });

  test("does not read the file's own provider when one is given", () => {
    writeFileSync("local.key", saved.replace("local", "Malmö"), "latin1");
    expect(parseSubjectToken(token("--provider", "corp").stdout.trimEnd()).provider).toBe("corp");
  });

  test("keeps a decomposed provider's name, and warns of it", () => {
    const provider = "Malmö".normalize("NFD");
    writeFileSync("local.key", saved.replace("local", provider));
    const { stdout, stderr } = token();
    expect(parseSubjectToken(stdout.trimEnd()).provider).toBe(provider);
    expect(stderr).toMatch(/^warning: the kid in local.key: ö is saved in decomposed form/);
  });

  test("errors never quote the key", () => {
    const { d } = JSON.parse(saved);
    const damaged = ["", "null", d, saved.replace(`"${d}"`, d), saved.replace(d, `${d}!`), saved.replace("OKP", d)];
    const errors = [...damaged, saved.padEnd(70_000)].map((text) => {
      writeFileSync("local.key", text);
      return token().error;
    });
    for (const { code, message } of [...errors, token("--key", saved).error]) {
      expect(code).toBe("invalid_key_file");
      expect(message).not.toContain(d.slice(0, 6));
    }
  });
});
