import { existsSync } from "node:fs";
import { expect, it } from "vitest";
import { checkFiles, type Files, STRICT } from "../../support/findings.js";

const CORPUS = new URL("../../../../shared/cases/mistakes.mjs", import.meta.url);

it("loads each mistake of the corpus with a warning, and refuses it when strict", async ({ skip }) => {
  skip(!existsSync(CORPUS), "the corpus of mistakes is not in ../shared/cases");
  const { MISTAKES } = await import(CORPUS.href);
  const cases = Object.values(MISTAKES).flat() as [string, Files][];
  expect(cases.length).toBeGreaterThan(0);
  for (const [meant, files] of cases) {
    expect.soft((await checkFiles(files)).schedule, meant).toBeDefined();
    const { diagnostics } = await checkFiles({ ...files, ...STRICT });
    const errors = diagnostics.filter(({ severity }) => severity === "error");
    expect.soft(errors.length > 0 && errors.every(({ code }) => code !== undefined), meant).toBe(true);
  }
});
