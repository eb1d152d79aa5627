import { inspect } from "node:util";
import { ED25519_TORSION_SUBGROUP, ed25519 } from "@noble/curves/ed25519.js";
import { ml_dsa87 } from "@noble/post-quantum/ml-dsa.js";
import { describe, expect, test } from "vitest";
import {
  generateSigningKey,
  importPublicKey,
  importSigningKey,
  KEY_ALGORITHMS,
} from "../../../src/identity/keys/keys.js";
import { keys, outcome } from "../fixtures.js";

const message = Buffer.from("message");

describe.each(KEY_ALGORITHMS)("%s", (algorithm) => {
  const key = keys[algorithm];
  const signature = key.sign(message);
  const other = generateSigningKey(algorithm);

  test("verifies its own signatures and no others", () => {
    expect(key.publicKey.verify(message, signature)).toBe(true);
    expect(key.publicKey.verify(Buffer.from("massage"), signature)).toBe(false);
    expect(other.publicKey.verify(message, signature)).toBe(false);
    for (const wrong of [new Uint8Array(), signature.slice(1), signature.map(() => 0), signature.map(() => 255)]) {
      expect(key.publicKey.verify(message, wrong)).toBe(false);
    }
  });

  test("signs as the standard says, with an empty context", () => {
    const reference = { ed25519, mldsa87: ml_dsa87 }[algorithm];
    expect(reference.verify(signature, message, key.publicKey.bytes)).toBe(true);
  });

  test("imports bytes and every spelling of base64", () => {
    const { bytes } = key.publicKey;
    const text = key.publicKey.toBase64();
    for (const raw of [bytes, text, Buffer.from(bytes).toString("base64url"), text.replace(/.{16}/g, "$&\r\n  ")]) {
      const imported = importPublicKey(algorithm, raw);
      expect(imported).toMatchObject({ algorithm, weak: false });
      expect([imported.equals(key.publicKey), imported.equals(other.publicKey)]).toEqual([true, false]);
    }
  });

  test("is not changed through the bytes that went in or came out", () => {
    const { bytes } = key.publicKey;
    const imported = importPublicKey(algorithm, bytes);
    bytes.fill(0);
    imported.bytes.fill(0);
    expect(imported.verify(message, signature)).toBe(true);
    expect(imported.toBase64()).toBe(key.publicKey.toBase64());
  });

  test("a private key survives as a JWK, and shows its secret nowhere else", () => {
    const jwk = key.toJwk();
    expect(key.publicKey.verify(message, importSigningKey(jwk).sign(message))).toBe(true);
    expect(JSON.stringify(key) + inspect(key, { depth: null })).not.toContain(jwk.d ?? jwk.priv);
  });

  test("a damaged JWK is refused", () => {
    const secret = { ed25519: "d", mldsa87: "priv" }[algorithm];
    const damaged = (value) => outcome(() => importSigningKey({ ...key.toJwk(), [secret]: value })).message;
    expect(damaged(other.toJwk()[secret])).toMatch(/do not belong together/);
    expect(damaged(undefined)).toMatch(/is a public key/);
    expect(damaged("AAAA")).toMatch(/not 32 bytes/);
  });
});

test.each([
  ["rsa", "AAAA", "unknown_algorithm", /use ed25519 or mldsa87/],
  ["constructor", "AAAA", "unknown_algorithm", /unknown key algorithm/],
  ["ed25519", "", "invalid_key", /32 bytes, but this one has 0/],
  ["ed25519", "ab".repeat(32), "invalid_key", /not hex/],
  ["mldsa87", `${"A".repeat(43)}=`, "invalid_key", /is its algorithm ed25519/],
  ["ed25519", "-----BEGIN PUBLIC KEY-----\nAAAA\n-----END PUBLIC KEY-----", "invalid_key", /PEM/],
  ["ed25519", "ssh-ed25519 AAAAC3Nz me@host", "invalid_key", /OpenSSH/],
  ["ed25519", "…", "invalid_key", /not valid base64/],
])("importing %s from %j says what is wrong", (algorithm, raw, code, advice) => {
  expect(outcome(() => importPublicKey(algorithm, raw))).toEqual({ code, message: expect.stringMatching(advice) });
});

describe("weak keys", () => {
  const neutral = `01${"00".repeat(31)}`;
  const nonCanonical = [`01${"00".repeat(30)}80`, `ee${"ff".repeat(30)}7f`, `ed${"ff".repeat(30)}7f`];
  const offCurve = `02${"00".repeat(31)}`;

  test.each([...ED25519_TORSION_SUBGROUP, ...nonCanonical, offCurve])("Ed25519 %s is weak", (hex) => {
    expect(importPublicKey("ed25519", Buffer.from(hex, "hex")).weak).toBe(true);
  });

  test("a signature that fits a small-order key for every message is refused", () => {
    const signature = Buffer.from(neutral + "00".repeat(32), "hex");
    expect(importPublicKey("ed25519", Buffer.from(neutral, "hex")).verify(message, signature)).toBe(false);
  });

  test.each([0, 1, 255])("an ML-DSA key filled with %i is weak", (filler) => {
    expect(importPublicKey("mldsa87", Buffer.alloc(2592, filler)).weak).toBe(true);
  });
});
