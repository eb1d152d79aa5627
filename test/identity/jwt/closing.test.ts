// The verifier loads on demand, so a policy can be closed or replaced while the first token waits for it.
import { expect, it } from "vitest";
import { Authenticator } from "../../../src/decision/authenticator.js";
import { startIssuer } from "../../support/issuer.js";
import { epochOf } from "../../support/policy.js";

async function tokenWaitingForVerifier() {
  const issuer = await startIssuer();
  const [{ data }, { data: reloaded }] = [await epochOf("", issuer.yaml), await epochOf("", issuer.yaml)];
  const token = await issuer.token();
  const authenticator = new Authenticator();
  authenticator.prepare([data]);
  return { issuer, authenticator, reloaded, chain: authenticator.verify([{ token }], { data, now: Date.now() }) };
}

it("closing refuses the token, and nothing is fetched", async () => {
  const { issuer, authenticator, chain } = await tokenWaitingForVerifier();
  authenticator.close();
  await expect(chain).rejects.toMatchObject({ code: "keys_unavailable" });
  expect([issuer.requests, authenticator.keyStatus()]).toEqual([[], []]);
});

it("a reload that keeps the issuer lets the token pass", async () => {
  const { authenticator, reloaded, chain } = await tokenWaitingForVerifier();
  authenticator.prepare([reloaded]);
  expect(await chain).toMatchObject([{ id: "alice" }]);
  authenticator.close();
});
