import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { generateSigningKey, importPublicKey, KEY_ALGORITHMS } from "../../../src/identity/keys/keys.js";
import { SubjectTokenCache } from "../../../src/identity/subject-token/cache.js";
import { verifySubjectToken } from "../../../src/identity/subject-token/token.js";
import { EXPIRY, keys, mint, NOW, outcome, trusting } from "../fixtures.js";

const now = NOW.getTime();
const reloadedKey = () => importPublicKey("ed25519", keys.ed25519.publicKey.bytes);

test("a signature is checked once, also when a new epoch imports the same key", () => {
  const cache = new SubjectTokenCache();
  const epochKeys = [reloadedKey(), reloadedKey()];
  const spies = epochKeys.map((key) => vi.spyOn(key, "verify"));
  for (const key of [...epochKeys, ...epochKeys]) expect(cache.verify(mint(), trusting(key), now).id).toBe("alice");
  expect(spies.map((spy) => spy.mock.calls.length)).toEqual([1, 0]);
});

test.each([
  ["expires", trusting(), EXPIRY.getTime() + 1, "token_expired"],
  ["loses its provider", { ...trusting(), providers: new Map() }, now, "token_unknown_provider"],
  ["has its provider re-keyed", trusting(generateSigningKey("ed25519").publicKey), now, "token_invalid_signature"],
  ["has its algorithm banned", { ...trusting(), algorithms: ["mldsa87"] }, now, "token_algorithm_not_accepted"],
])("a cached token stops working when it %s", (_name, trust, at, code) => {
  const cache = new SubjectTokenCache();
  cache.verify(mint(), trusting(), now);
  expect(outcome(() => cache.verify(mint(), trust, at)).code).toBe(code);
  expect(outcome(() => cache.verify(mint(), trust, at)).code).toBe(code);
});

test("cached and uncached agree through any history of epochs and times", () => {
  const rival = generateSigningKey("ed25519");
  const tokens = [mint(), mint({ key: rival }), mint({ identity: "fe://a" }), mint({ key: keys.mldsa87 }), "junk"];
  const publicKeys = [keys.ed25519.publicKey, reloadedKey(), rival.publicKey, keys.mldsa87.publicKey];
  const mostly = (usual, ...others) => fc.constantFrom(usual, usual, usual, usual, ...others);
  const step = fc.record({
    token: fc.constantFrom(...tokens),
    key: fc.constantFrom(...publicKeys),
    name: mostly("corp", "other"),
    prefix: mostly(undefined, "corp:", "spif"),
    algorithms: mostly(KEY_ALGORITHMS, ["ed25519"], ["mldsa87"]),
    at: mostly(now, EXPIRY.getTime(), EXPIRY.getTime() + 1),
  });
  const seen = new Set();
  const agree = fc.property(fc.integer({ min: 1, max: 4 }), fc.array(step, { minLength: 25 }), (maxEntries, steps) => {
    const cache = new SubjectTokenCache({ maxEntries });
    for (const { token, key, name, prefix, algorithms, at } of steps) {
      const trust = { providers: new Map([[name, { key, prefix }]]), algorithms };
      const expected = outcome(() => verifySubjectToken(token, { ...trust, now: new Date(at) }));
      expect(outcome(() => cache.verify(token, trust, at))).toEqual(expected);
      seen.add(expected.code ?? "accepted");
    }
  });
  fc.assert(agree, { seed: 1, numRuns: 30 });
  expect(seen.size).toBe(6);
});

test("a caller cannot prolong a cached token by changing the date that it was given", () => {
  const cache = new SubjectTokenCache();
  cache.verify(mint(), trusting(), now).expiresAt.setUTCFullYear(2099);
  expect(cache.verify(mint(), trusting(), now).expiresAt).toEqual(EXPIRY);
});

test("refused tokens take no room", () => {
  const cache = new SubjectTokenCache();
  const token = mint({ key: generateSigningKey("ed25519") });
  expect(() => cache.verify(token, trusting(), now)).toThrow(/not signed by/);
  expect(cache.size).toBe(0);
});

test.each([
  [{ maxEntries: 3 }, 3],
  [{ maxBytes: 10_000 }, 2],
  [{ maxBytes: 100 }, 0],
])("%j holds %i tokens with long names, and still answers for all", (limits, size) => {
  const cache = new SubjectTokenCache(limits);
  for (const letter of "abcdef") {
    const identity = letter.repeat(1000);
    expect(cache.verify(mint({ identity }), trusting(), now).id).toBe(identity);
  }
  expect(cache.size).toBe(size);
});

test.each([{ maxEntries: 0 }, { maxBytes: -1 }, { maxBytes: 1.5 }])("the limit %j is refused", (limits) => {
  expect(outcome(() => new SubjectTokenCache(limits)).code).toBe("invalid_argument");
});
