import { expect, it } from "vitest";
import { toHttpRequest } from "../../src/request/http/description.js";
import { claimsOf, jwtKey } from "../support/issuer.js";
import { policyOf, providerNamed } from "../support/policy.js";

const key = await jwtKey("k");
const corp = providerNamed("corp");
const issuers = [{ issuer: "urn:issuer", audiences: ["shop"], prefix: "", jwks: { keys: [key.jwk] } }];
const data = `${corp.yaml}issuers: ${JSON.stringify(issuers)}`;
const SIGNERS = {
  JWT: (sub: string) => key.sign(claimsOf("urn:issuer", { sub })),
  "subject token": async (id: string) => corp.token(id),
};

async function examiner(rules: string) {
  const { authorizer } = await policyOf(rules, data);
  return (token: string, more = {}) =>
    authorizer.examine(
      toHttpRequest({ method: "GET", url: "/", headers: { authorization: `Bearer ${token}`, ...more } }),
    );
}

it.each(Object.keys(SIGNERS))("a known %s is decided at once, and lends its signature to no other", async (kind) => {
  const examine = await examiner("(http GET / (subject))");
  const [alice, mallory] = [await SIGNERS[kind]("alice"), await SIGNERS[kind]("mallory")];
  await examine(alice);
  expect(examine(alice).decision).toMatchObject({ decision: "allow", subject: "alice" });
  const forged = mallory.slice(0, mallory.lastIndexOf(".")) + alice.slice(alice.lastIndexOf("."));
  expect((await examine(forged)).decision.reason).toBe("token_invalid_signature");
});

it.each([0, 1, 2, 3, 4, 5, 6, 7])("a chain keeps its order with known and new tokens mixed (%i)", async (known) => {
  const examine = await examiner("(http GET / (subject)) (obo)");
  const tokens = [corp.token("first"), await SIGNERS.JWT("second"), corp.token("third")];
  for (const [at, token] of tokens.entries()) if (known & (1 << at)) await examine(token);
  const { decision } = await examine(tokens[0], { "x-on-behalf-of": tokens.slice(1).join() });
  expect(decision).toMatchObject({ decision: "allow", actors: ["first", "second"], subject: "third" });
});
