import { expect, it } from "vitest";
import { compile } from "../../support/policy.js";
import { DATA } from "./outcome.js";

it("warns that a negated group name is not the same as not being in the group", async () => {
  const { diagnostics } = await compile("(http (subject (group (* not staff))))", DATA);
  expect(diagnostics).toMatchObject([
    { severity: "warning", suggestion: "for those without it, use (* not (group …))" },
  ]);
});
