import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { generateSigningKey, KEY_ALGORITHMS } from "../../../src/identity/keys/keys.js";
import { parseSubjectToken, verifySubjectToken } from "../../../src/identity/subject-token/token.js";
import { EXPIRY, keys, mint, NOW, outcome, trusting } from "../fixtures.js";

const b64 = (data) => Buffer.from(data).toString("base64url");
const verify = (token, options = {}) =>
  outcome(() => verifySubjectToken(token, { ...trusting(), now: NOW, ...options }));

/** A correctly signed token whose parts are spelled as given. */
function signed(parts = {}) {
  const all = { alg: "ed25519", identity: b64("alice"), provider: b64("corp"), expiry: b64("2030-01-01T00:00:00Z") };
  const text = Object.values({ ...all, ...parts }).join(".");
  return `${text}.${b64(keys.ed25519.sign(Buffer.from(text)))}`;
}

test.each(KEY_ALGORITHMS)("an %s token names its subject, with the provider's prefix", (algorithm) => {
  const key = keys[algorithm];
  const subject = { type: "user", id: "corp:alice", issuer: "corp", expiresAt: EXPIRY };
  expect(verify(mint({ key }), trusting(key.publicKey, "corp:"))).toEqual(subject);
});

test("the format is unpadded base64url, with the expiry rounded down to the second", () => {
  expect(mint({ expiresAt: new Date("2030-01-01T01:00:00.999+01:00") })).toBe(signed());
  expect(parseSubjectToken(mint())).toMatchObject({ algorithm: "ed25519", identity: "alice", provider: "corp" });
});

test.each(["Pz8/Pw==", "Pz8/Pw", "Pz8_Pw==", "Pz8_Pw"])("either alphabet is read, padded or not: %s", (identity) => {
  expect(verify(signed({ identity })).id).toBe("????");
});

test("any identity comes back unchanged", () => {
  const identities = fc.string({ unit: "binary", minLength: 1 });
  const roundTrip = fc.property(identities, (identity) => verify(mint({ identity })).id === identity);
  fc.assert(roundTrip, { seed: 1, examples: [["\uFEFFalice"], [" alice "], ["a.b"]] });
});

test("no change to one character is accepted, and no message quotes the token", () => {
  const token = mint();
  for (let at = 0; at < token.length; at++) {
    for (const character of ["A", "B", ".", " ", "é", ""].filter((each) => each !== token[at])) {
      const { code, message } = verify(token.slice(0, at) + character + token.slice(at + 1));
      expect(code).toMatch(/^token_/);
      expect(message).not.toMatch(new RegExp(["alice", "corp", "2030", ...token.split(".")].join("|")));
    }
  }
});

test.each([
  ["nothing", ""],
  ["a JWT", "e30.e30.AAAA"],
  ["a sixth part", `${signed()}.AAAA`],
  ["over 16 KiB", signed({ identity: b64("a".repeat(13_000)) })],
  ["an unknown algorithm", signed({ alg: "none" })],
  ["an upper-case algorithm", signed({ alg: "ED25519" })],
  ["trailing bits", signed({ identity: "YWxpY2V" })],
  ["too much padding", signed({ identity: "YWxpY2U==" })],
  ["mixed alphabets", signed({ identity: "Pz8/Pz8_" })],
  ["an empty identity", signed({ identity: "" })],
  ["an empty provider", signed({ provider: "" })],
  ["an identity that is not UTF-8", signed({ identity: b64([0xc0, 0xaf]) })],
  ["a provider that is not UTF-8", signed({ provider: b64([0xed, 0xa0, 0x80]) })],
  ...[
    "2030-02-30T00:00:00Z",
    "2030-01-01T24:00:00Z",
    "2030-01-01T00:00:00",
    "2030-01-01T00:00:00.5Z",
    "2030-01-01T00:00:00+01:00",
    "+012030-01-01T00:00:00Z",
    "never",
  ].map((expiry) => [`the expiry ${expiry}`, signed({ expiry: b64(expiry) })]),
])("malformed: %s", (_name, token) => {
  expect(verify(token).code).toBe("token_malformed");
});

test("checks run in order: algorithm, provider, expiry, signature", () => {
  const token = mint({ key: generateSigningKey("ed25519") });
  const now = new Date("2031-01-01");
  const providers = new Map();
  expect(verify(token, { now, providers, algorithms: ["mldsa87"] }).code).toBe("token_algorithm_not_accepted");
  expect(verify(token, { now, providers }).code).toBe("token_unknown_provider");
  expect(verify(token, { now }).code).toBe("token_expired");
  expect(verify(token).code).toBe("token_invalid_signature");
});

test("a token cannot dodge the algorithm policy by naming another algorithm than its key's", () => {
  expect(verify(signed({ alg: "mldsa87" }), { algorithms: ["mldsa87"] }).code).toBe("token_invalid_signature");
});

test("a token is valid through its expiry and no longer", () => {
  expect(verify(mint(), { now: EXPIRY }).id).toBe("alice");
  expect(verify(mint(), { now: new Date(EXPIRY.getTime() + 1) }).code).toBe("token_expired");
  expect(verify(mint(), { now: new Date(Number.NaN) }).code).toBe("token_expired");
});

test("by default every algorithm is accepted and the time is the present", () => {
  const defaults = { algorithms: undefined, now: undefined };
  expect(verify(mint({ expiresAt: new Date(Date.now() + 3_600_000) }), defaults).id).toBe("alice");
  expect(verify(mint({ expiresAt: new Date(Date.now() - 1000) }), defaults).code).toBe("token_expired");
});

describe("SPIFFE IDs", () => {
  const as = (prefix, identity) => verify(mint({ identity }), trusting(keys.ed25519.publicKey, prefix));

  test.each([
    ["", "spiffe://mesh/a"],
    ["", "SPIFFE://mesh/a"],
    ["spif", "fe://mesh/a"],
  ])("%j + %j is refused", (prefix, identity) => {
    expect(as(prefix, identity).code).toBe("token_malformed");
  });

  test("one behind a prefix is an ordinary name", () => {
    expect(as("corp:", "spiffe://mesh/a").id).toBe("corp:spiffe://mesh/a");
  });
});

test.each([
  ["an empty identity", { identity: "" }],
  ["an empty provider", { provider: "" }],
  ["a lone surrogate", { identity: "\ud800" }],
  ["an oversized identity", { identity: "a".repeat(13_000) }],
  ["an invalid date", { expiresAt: new Date(Number.NaN) }],
  ["a five-digit year", { expiresAt: new Date("+010000-01-01T00:00:00Z") }],
])("minting refuses %s", (_name, options) => {
  expect(outcome(() => mint(options)).code).toBe("invalid_argument");
});
