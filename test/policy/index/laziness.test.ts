import { beforeEach, describe, expect, it, vi } from "vitest";
import { readBody } from "../../../src/request/http/body.js";
import { parseForm } from "../../../src/request/http/form.js";
import { policyOf } from "../../support/policy.js";

vi.mock("../../../src/request/http/body.js", { spy: true });
vi.mock("../../../src/request/http/form.js", { spy: true });
beforeEach(() => vi.clearAllMocks());

describe.each([
  ["body", readBody, parseForm],
  ["query", parseForm, readBody],
])("when (%s …) best tells the rules apart", (part, parser, otherParser) => {
  const rules = Array.from({ length: 100 }, (_, n) => `(allow r${n} (http POST /rpc (${part} (call c${n}))))`);
  const policy = () => policyOf(`${rules.join("\n")} (allow plain (http POST /upload))`);
  const json = { body: '{"call":"c7"}', headers: { "content-type": "application/json" } };

  it.each([
    ["POST /upload", "plain"],
    ["POST /other", undefined],
    ["PUT /rpc", undefined],
  ])("it is not parsed for %s, which no such rule is about", async (line, rule) => {
    const { ask } = await policy();
    expect((await ask(`${line}?call=c7`, json)).rule).toBe(rule);
    expect(parser).not.toHaveBeenCalled();
  });

  it("it alone is parsed, once, for a request that they are about", async () => {
    const { ask } = await policy();
    expect((await ask("POST /rpc?call=c7", json)).rule).toBe("r7");
    expect(parser).toHaveBeenCalledOnce();
    expect(otherParser).not.toHaveBeenCalled();
  });
});
