import fc from "fast-check";
import { expect, it } from "vitest";
import { LineMap } from "../../src/base/line-map.js";
import { wordAt } from "../../src/sexp/words.js";

it("a shared word is the slice that was asked for, whatever was asked for before", () => {
  // "Aa" and "BB" fall into one slot.
  const text = fc.string({ unit: fc.constantFrom("Aa", "BB", "a", "å", "\udc80", "😀"), maxLength: 12 });
  fc.assert(
    fc.property(text, fc.nat(4), fc.nat(16), (source, from, length) => {
      const start = Math.min(from, source.length);
      const end = Math.min(start + length, source.length);
      expect(wordAt(source, start, end)).toBe(source.slice(start, end));
    }),
    { seed: 1, numRuns: 3000 },
  );
});

it("lines and columns do not depend on the order in which they are asked for", () => {
  const lines = fc.array(fc.tuple(fc.stringMatching(/^x{1,3}$/), fc.constantFrom("\n", "\r\n", "\r", "\u2028")));
  fc.assert(
    fc.property(lines, fc.array(fc.nat()), (parts, picks) => {
      const texts = [...parts.map((part) => part.join("")), "last"];
      const map = new LineMap(texts.join(""));
      for (const pick of picks) {
        const at = pick % texts.length;
        const column = pick % texts[at].length;
        const offset = texts.slice(0, at).join("").length + column;
        if (pick % 3 === 0) expect(map.lineText(at + 1)).toBe(texts[at]);
        else expect(map.positionAt(offset)).toEqual({ line: at + 1, column: column + 1 });
      }
    }),
    { seed: 2, numRuns: 300 },
  );
});
