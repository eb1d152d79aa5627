import { once } from "node:events";
import { expect, it } from "vitest";
import type { AuthzenHooks } from "../../src/index.js";
import { eventually } from "../support/waiting.js";
import { question, served } from "./served.js";

const fail = () => {
  throw new Error("private words");
};

it("lets a hook fetch properties and add context", async () => {
  const evaluation: AuthzenHooks["evaluation"] = async (request, next) => {
    const answer = await next({ ...request, resource: { ...request.resource, properties: { owner: "ann" } } });
    return { ...answer, context: { ...answer.context, ttl: 5 } };
  };
  const { json } = await (await served({ hooks: { evaluation } })).ask("evaluation", question("new"));
  expect(json).toMatchObject({ decision: true, context: { ttl: 5, reason_admin: { rule: "owners" } } });
});

it.each<[string, AuthzenHooks["evaluation"], string]>([
  ["narrows", async (request, next) => ({ ...(await next(request)), decision: false }), "denied_by_hook"],
  ["denies unasked", () => ({ decision: false }), "denied_by_hook"],
  ["throws after an allow", (request, next) => next(request).then(fail), "internal"],
  ["grants", () => ({ decision: true }), "internal"],
  [
    "gives what is no JSON",
    async (request, next) => ({ ...(await next(request)), context: { n: 1n as never } }),
    "internal",
  ],
])("records the denial that is sent when a hook %s", async (_, evaluation, reason) => {
  const { ask, decisions, errors } = await served({ hooks: { evaluation } });
  const { json } = await ask("evaluation", question());
  expect(decisions).toMatchObject([{ decision: "deny", reason, subject: "ann" }]);
  expect(json).toEqual({ decision: false, context: { id: decisions[0]?.id, reason_admin: { reason } } });
  expect(errors).toHaveLength(reason === "internal" ? 1 : 0);
});

it("denies what cannot be recorded", async () => {
  expect((await (await served({ onDecision: fail })).ask("evaluation", question())).json.decision).toBe(false);
});

it("keeps a batch on one epoch while hooks wait", async () => {
  const evaluation: AuthzenHooks["evaluation"] = async (request, next) => {
    await authorizer.update({ rules: "" });
    return next(request);
  };
  const { ask, authorizer } = await served({ hooks: { evaluation } });
  const batch = question("a", { evaluations: [{}, {}] });
  expect((await ask("evaluations", batch)).json.evaluations).toMatchObject([{ decision: true }, { decision: true }]);
  expect((await ask("evaluation", question())).json.decision).toBe(false);
});

it("pages a search after its hook, which can only narrow", async () => {
  const search: AuthzenHooks["search"] = async (request, next) => [...(await next(request)).slice(1), "d"];
  const { ask } = await served({ hooks: { search } });
  const first = (await ask("search/resource", question("a", { page: { limit: 1 } }))).json;
  const second = (await ask("search/resource", question("a", { page: { token: first.page.next_token } }))).json;
  expect([first, second]).toMatchObject([
    { results: [{ id: "b" }] },
    { results: [{ id: "c" }], page: { next_token: "" } },
  ]);
});

it("tells only the operator of failed search and discovery hooks", async () => {
  const { ask, base, errors } = await served({ hooks: { search: fail, discovery: fail } });
  expect((await ask("search/resource", question())).text).toBe('{"results":[]}');
  const response = await fetch(`${base}/.well-known/authzen-configuration`);
  expect([response.status, await response.text()]).toEqual([500, "internal error\n"]);
  expect(errors).toEqual(["the search hook failed: private words", "the discovery hook failed: private words"]);
});

it("aborts a search when its client goes away", async () => {
  const client = new AbortController();
  let outcome: unknown;
  const search: AuthzenHooks["search"] = async (request, next, { signal }) => {
    client.abort();
    await once(signal, "abort");
    outcome = await next(request).catch(({ name }) => name);
    return [];
  };
  const { base, errors } = await served({ hooks: { search } });
  const init = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(question()) };
  await expect(fetch(`${base}/access/v1/search/resource`, { ...init, signal: client.signal })).rejects.toThrow();
  await eventually(() => expect(outcome).toBe("AbortError"));
  expect(errors).toEqual([]);
});
