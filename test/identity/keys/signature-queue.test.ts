import { expect, test, vi } from "vitest";
import { generateSigningKey } from "../../../src/identity/keys/keys.js";
import { MAX_WAITING, queued } from "../../../src/identity/keys/signature-queue.js";
import { SubjectTokenCache } from "../../../src/identity/subject-token/cache.js";
import { checkSignatureOffThread } from "../../../src/identity/subject-token/token.js";
import { connect, httpCheck } from "../../support/grpc-client.js";
import { policyOf, providerNamed } from "../../support/policy.js";
import { startSidecar } from "../../support/sidecar.js";
import { mint, NOW, trusting } from "../fixtures.js";

test("a burst with one new token costs one check, which does not count for another key", async () => {
  const check = vi.fn(checkSignatureOffThread);
  const cache = new SubjectTokenCache({ check });
  const trusts = [trusting(), trusting(), trusting(generateSigningKey("ed25519").publicKey)];
  const results = await Promise.allSettled(trusts.map((trust) => cache.verify(mint(), trust, NOW.getTime())));
  expect(results.map(({ status }) => status)).toEqual(["fulfilled", "fulfilled", "rejected"]);
  expect(check).toHaveBeenCalledTimes(2);
});

test("a full queue refuses its own new tokens, but neither known ones nor another kind", async () => {
  const [slow, fast] = [providerNamed("slow", "mldsa87"), providerNamed("fast")];
  const { ask } = await policyOf("(http)", JSON.stringify({ providers: { slow: slow.entry, fast: fast.entry } }));
  const reasonOf = async (token: string) =>
    (await ask("GET /", { headers: { authorization: `Bearer ${token}` } })).reason;
  const [known, fresh] = [slow.token("known"), slow.token("fresh")];
  await reasonOf(known);
  let release = () => {};
  const held = new Promise<void>((resolve) => {
    release = resolve;
  });
  const filling = Array.from({ length: MAX_WAITING.mldsa87 }, () => queued("mldsa87", () => held));
  expect([await reasonOf(fresh), await reasonOf(known), await reasonOf(fast.token("a"))]).toEqual([
    "overloaded",
    "allowed",
    "allowed",
  ]);
  release();
  await Promise.all(filling);
  expect(await reasonOf(fresh)).toBe("allowed");
});

// Through the command, since only the built package has the thread's file.
test("the ML-DSA thread gives each of many mixed tokens its own answer", async () => {
  const [real, forger] = [providerNamed("corp", "mldsa87"), providerNamed("corp", "mldsa87")];
  const client = connect((await startSidecar({ policy: { "a.spoc": "(http)", "a.yaml": real.yaml } })).grpc);
  const isReal = Array.from({ length: 24 }, (_, n) => n % 3 === 1);
  const checks = isReal.map((is, n) =>
    httpCheck({ headers: { authorization: `Bearer ${(is ? real : forger).token(`u${n}`)}` } }),
  );
  const answers = await Promise.all(checks.map((check) => client.check(check)));
  client.close();
  expect(answers.map(({ metadata }) => metadata.reason)).toEqual(
    isReal.map((is) => (is ? "allowed" : "token_invalid_signature")),
  );
});
