import { expect, it } from "vitest";
import { compile, epochOf, policyOf } from "../../support/policy.js";

it("rules share the parts that they repeat", async () => {
  const rule = (n: number) => `(allow r${n} (http GET (* route /api/s${n}/{id}) (subject (claim (groups staff)))))`;
  const [, second, third] = (await epochOf([1, 2, 3].map(rule).join("\n"))).rules.map(({ pattern }) => pattern);
  expect(third.fields).toBe(second.fields);
  expect(third.values[1].segments[2]).toBe(second.values[1].segments[2]);
  expect(third.values[1].segments[1]).toBe("s3");
});

it("rules that end alike keep their own beginnings", async () => {
  const rules = ["GET", "GET", "PUT", "GET"].map((method, n) => `(allow r${n} (http ${method} (* route /a/**)))`);
  const { ask } = await policyOf(rules.join("\n"));
  expect(await ask("PUT /a/1")).toMatchObject({ rule: "r2" });
  expect(await ask("POST /a/1")).toMatchObject({ decision: "deny" });
});

it("a route that loaded as a path is still refused where the method goes", async () => {
  const { diagnostics } = await compile("(http GET (* route /a/**))\n(http (* route /a/**))");
  expect(diagnostics).toMatchObject([{ line: 2, message: "a route stands where a method goes" }]);
});
