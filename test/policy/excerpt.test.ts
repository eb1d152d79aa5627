import { expect, it } from "vitest";
import { LineMap } from "../../src/base/line-map.js";
import { placeAt } from "../../src/policy/diagnostic.js";

it.each([
  [80, 80, /^a{80}Xb{80}$/],
  [81, 80, /^…a{80}Xb{80}$/],
  [0, 81, /^Xb{80}…$/],
])("an excerpt with %i characters before its place and %i after marks each cut", (before, after, expected) => {
  const { excerpt } = placeAt("a", new LineMap(`${"a".repeat(before)}X${"b".repeat(after)}\n`), before);
  expect(excerpt?.text).toMatch(expected);
  expect(excerpt?.text[excerpt.column - 1]).toBe("X");
});
