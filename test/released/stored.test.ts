// What a release wrote must still open, and give the answers that the release gave. See a3fb7d9/README.md.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { encodeRules, importSigningKey, loadRules, mintSubjectToken, verifySubjectToken } from "../../src/index.js";
import { type AuthzClient, connect } from "../support/grpc-client.js";
import { type Sidecar, startSidecar } from "../support/sidecar.js";
import { askAsEnvoy, askAuthzen, askCommand, copyOfRelease, RELEASE, readJson } from "./ask.js";

const EXPIRY = "9999-01-01T00:00:00Z";

function recorded(name: string) {
  const lines = readFileSync(join(RELEASE, "answers", `${name}.jsonl`), "utf8").trimEnd();
  return lines.split("\n").map((line) => JSON.parse(line));
}

describe("the commands, given the release's files", () => {
  it.each(recorded("commands"))("answer as it did: $name", async ({ question, answer }) => {
    expect(await askCommand(question, copyOfRelease())).toMatchObject(answer);
  });
});

describe("serve, given the release's policy", () => {
  let sidecar: Sidecar;
  let client: AuthzClient;
  beforeAll(async () => {
    sidecar = await startSidecar({ policy: join(RELEASE, "policy"), args: ["--authzen", "127.0.0.1:0"] });
    client = connect(sidecar.grpc);
  });
  afterAll(async () => {
    client.close();
    await sidecar.stop();
  });

  it.each(recorded("envoy"))("answers Envoy as it did: $name", async ({ question, answer }) => {
    expect(await askAsEnvoy(question, client)).toEqual(answer);
  });

  it.each(recorded("authzen"))("answers AuthZEN as it did: $name", async ({ question, answer }) => {
    const { authzen } = await sidecar.waitForLog({ msg: "serving" });
    expect(await askAuthzen(question, String(authzen))).toEqual(answer);
  });
});

it("serve adds to the release's state directory, whose past stays the same", async () => {
  const copy = copyOfRelease();
  const args = ["--state-dir", join(copy, "state"), "--state-retention", "36500"];
  const records = () => readdirSync(join(copy, "state/history-v1/records")).length;
  const before = records();
  await (await startSidecar({ policy: { "rules.spoc": "(http GET /new)" }, args })).stop();
  expect(records()).toBe(before + 1);
  const { question, answer } = recorded("commands").find(({ name }) => name === "history: the first policy");
  expect(await askCommand(question, copy)).toMatchObject(answer);
});

describe("the release's rule files", () => {
  it.each(["advanced.spoc", "canonical.spoc", "binary.bin"])("%s holds the same rules", async (file) => {
    const { rules } = await loadRules(join(RELEASE, "rule-files", file));
    const written = Buffer.from(encodeRules(rules, { format: "binary" }));
    expect(written).toEqual(readFileSync(join(RELEASE, "rule-files/binary.bin")));
  });
});

describe.each([
  { algorithm: "ed25519", provider: "corp", identity: "alice" },
  { algorithm: "mldsa87", provider: "quantum", identity: "dave" },
])("the release's $algorithm key file", ({ algorithm, provider, identity }) => {
  const file = `keys/${algorithm}.key`;

  it("opens in the library, as the key of the release's token", () => {
    const key = importSigningKey(readJson(file));
    const providers = new Map([[provider, { key: key.publicKey }]]);
    const minted = mintSubjectToken({ identity, provider, expiresAt: new Date(EXPIRY), key });
    for (const token of [readJson("keys/tokens.json")[identity], minted]) {
      expect(verifySubjectToken(token, { providers }).id).toBe(identity);
    }
  });

  it("signs a token that the release's policy accepts", async () => {
    const signed = await askCommand(["token", "--key", file, "--subject", identity, "--expires", EXPIRY], RELEASE);
    const header = `authorization: Bearer ${(signed.output as { token: string }).token}`;
    const decided = await askCommand(["eval", "--policy", "policy", "GET", "/healthz", "-H", header], RELEASE);
    expect(decided).toMatchObject({ status: 0, output: { subject: expect.stringContaining(identity) } });
  });
});
