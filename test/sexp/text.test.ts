import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { decodeOctets, encodeOctets } from "../../src/base/octets.js";
import { atom, list, prefix, range, set, wildcard } from "../../src/sexp/element.js";
import { SexpError } from "../../src/sexp/error.js";
import { parse } from "../../src/sexp/parse.js";
import { advancedText, canonicalText } from "../../src/sexp/print.js";
import { readRules } from "../../src/sexp/reader.js";
import { anyAtom, elementsOf } from "../support/elements.js";

describe("parse", () => {
  it.each([
    ["(4:name4:Åsa)", list("name", "Åsa")],
    ["(1:*)", wildcard()],
    ["(1:*3:set1:a(1:*6:prefix1:b))", set("a", prefix("b"))],
    ["5:a b()", "a b()"],
    ['(say "a\\"b\\\\\\n\\x41" "\\xc3\\x85")', list("say", 'a"b\\\nA', "Å")],
    ['(raw "\\xff")', list("raw", atom(Uint8Array.of(255)))],
    ["(id spiffe://a/b a#b c;d) ; comment", list("id", "spiffe://a/b", "a#b", "c;d")],
    ["(a # one\r b // two\n c\u00a0d\te)", list("a", "b", "c", "d", "e")],
    ["(at 12:30)", list("at", "12:30")],
    ["(* set a (* set b c))", set("a", "b", "c")],
    ["(* range numeric le 9 gt 1)", range("numeric", { gt: "1", le: "9" })],
  ])("reads %j", (text, element) => expect(parse(text)).toEqual(element));

  it.each([
    ["", /expected an expression/, 0],
    ["(a (b)", /never closed/, 0],
    ["(a) b", /after the expression/, 4],
    ["()", /start with an atom/, 0],
    ["((a) b)", /start with an atom/, 0],
    ['(a "")', /cannot be empty/, 3],
    ["(1:a0:)", /cannot be empty/, 4],
    ["(4:name3:Åsa)", /expected an atom's length/, 11],
    ["(1:Å)", /inside a character/, 1],
    ["(99999999999999999999:a)", /past the end/, 1],
    ['(a "b\nc")', /not closed/, 3],
    ['(a "\\q")', /unknown escape/, 4],
    ["(a “b”)", /curly quote/, 3],
    ["(a b\u200bc)", /U\+200B/, 4],
    ["(a \udce5sa)", /legacy code page/, 3],
    ["(* set)", /at least one/, 0],
    ["(* set (a 1) (* set (a 2)))", /two lists in one set/, 0],
    ["(* prefix a b)", /exactly one/, 12],
    ["(* route /a)", /unknown star form/, 0],
    ["(* range constructor)", /known type/, 9],
    ["(* range numeric ge x)", /not of the range's type/, 0],
    ["(* range numeric ge 1 gt 2)", /at most one lower/, 0],
    ["(* range numeric gt 4 lt 5)", /empty/, 0],
    ["(* range date ge 2027-02-30T00:00:00Z)", /not of the range's type/, 0],
    ["(a ".repeat(100_000), /nest deeper/, 300],
  ])("refuses bad text, case %#", (text, message, offset) => {
    expect(() => parse(text)).toThrow(expect.objectContaining({ message: expect.stringMatching(message), offset }));
  });
});

describe("printing", () => {
  it("counts bytes in canonical form", () => {
    expect(canonicalText(list("name", "Åsa", range("time", { lt: "17:00:00" })))).toBe(
      "(4:name4:Åsa(1:*5:range4:time2:lt8:17:00:00))",
    );
  });

  it("is undone by parsing, in both forms", () => {
    const property = fc.property(elementsOf(anyAtom).element, (element) => {
      expect(parse(encodeOctets(canonicalText(element)))).toEqual(element);
      expect(parse(Buffer.from(advancedText(element)))).toEqual(element);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  it("keeps any bytes", () => {
    const property = fc.property(fc.uint8Array({ min: 0x7e }), (bytes) =>
      encodeOctets(decodeOctets(bytes)).equals(bytes),
    );
    fc.assert(property, { seed: 2, numRuns: 2000 });
  });
});

describe("a file of rules", () => {
  const read = (text: string) =>
    [...readRules(text)].map((rule) => (rule instanceof SexpError ? "error" : advancedText(rule)));

  it("may mix both forms", () => expect(read("(1:a1:b) # c\n(a\n  c)")).toEqual(["(a b)", "(a c)"]));

  it.each([
    ["an unclosed rule", "(a (b\n  (c))\n(ok)"],
    ["an indented unclosed rule", "  (a (b\n    (c))\n  (ok)"],
    ["an unclosed quote", '(a "b\n  (c))\n(ok)'],
    ["a bad escape, whose rule goes on at the margin", '(a "\\q"\n(c))\n(ok)'],
    ["prose", "these are rules\n(ok)"],
    ["a stray bracket", ")\n(ok)"],
  ])("goes on after %s, and takes no part of it for a rule", (_name, text) =>
    expect(read(text)).toEqual(["error", "(ok)"]),
  );
});
