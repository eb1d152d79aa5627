// A kind of credential that the product does not have, to show that AuthZEN finds a new one in its own header.
import { expect, it, onTestFinished, vi } from "vitest";
import { startAuthzenServer } from "../../src/authzen/server.js";
import { policyOf } from "../support/policy.js";

vi.mock("../../src/identity/kinds.js", async (original) => {
  const [kinds, { z }] = [await original(), await import("zod")];
  const { TokenError } = await import("../../src/identity/credential.js");
  const verify = (token, { entries }) => {
    if (!entries.has(token)) throw new TokenError("token_unknown_key", "no such key");
    return [{ type: "client", id: token, scopes: entries.get(token) }];
  };
  for (const key of ["badge", "ticket"]) {
    const schema = z.record(z.string(), z.array(z.string())).nullish();
    kinds.CREDENTIAL_KINDS.push({
      name: key,
      section: { key, noun: key, schema, describe: () => ({}) },
      header: `x-${key}`,
      admitsAuthzenCallers: key === "badge",
      createVerifier: () => ({ verify }),
      entryNameOf: () => undefined,
    });
  }
  return kinds;
});

const DATA = "badge: {good: [access_evaluation], unscoped: []}\nticket: {good: [access_evaluation]}";

it.each([
  [{ "x-badge": "good" }, 200],
  [{ "x-badge": "bad" }, 401],
  [{ "x-badge": "unscoped" }, 401],
  [{ "x-badge": "good", authorization: "Bearer good" }, 401],
  [{ authorization: "Bearer good" }, 401],
  [{ "x-ticket": "good" }, 401],
  [{}, 401],
])("answers a caller with %j by %i", async (headers, status) => {
  const { authorizer } = await policyOf("(record)", DATA);
  const server = await startAuthzenServer({ authorizer, listen: "127.0.0.1:0" });
  onTestFinished(() => server.close());
  const response = await fetch(`${server.url}/access/v1/evaluation`, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body: JSON.stringify({
      subject: { type: "user", id: "a" },
      action: { name: "view" },
      resource: { type: "record", id: "1" },
    }),
  });
  expect(response.status).toBe(status);
});
