import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { root } from "../../../scripts/lib/project.mjs";
import { STARTER_POLICY } from "../../../src/cli/init/starter-policy.js";
import { Schedule } from "../../../src/policy/schedule.js";
import { diffPolicies } from "../../../src/review/diff/policies.js";
import { formatRules } from "../../../src/review/format/layout.js";
import { SexpError } from "../../../src/sexp/error.js";
import { canonicalText } from "../../../src/sexp/print.js";
import { readRules } from "../../../src/sexp/reader.js";
import { Dice } from "../../support/dice.js";
import { GENERATED_DATA, generateRules } from "../../support/generated-policy.js";
import { epochOf } from "../../support/policy.js";

const long = "x".repeat(45);

function meaningOf(text: string) {
  return [...readRules(text)].map((node) => {
    if (node instanceof SexpError) throw node;
    return canonicalText(node);
  });
}

it.each([
  [
    "a field that fell out",
    "(http GET /admin)\n  (subject (group admins))",
    "(http GET /admin)\n(subject (group admins))\n",
  ],
  ["two rules on a line", "(http GET /a)(http PUT /b)", "(http GET /a)\n(http PUT /b)\n"],
  ["a short rule", "( deny\ta\n\n(http(*)/a ) )", "(deny a (http (*) /a))\n"],
  ["a longer one", `(deny a (http GET /${long}) (status 404))`, `(deny a\n  (http GET /${long})\n  (status 404))\n`],
  [
    "a wide pattern",
    `(http (*) (* route /a) (host ${long}) (* not (subject (id ${long}))))`,
    `(http (*) (* route /a)\n  (host ${long})\n  (* not (subject (id ${long}))))\n`,
  ],
  ["a long set", `(a (* set ${long} ${long} ${long} b))`, `(a\n  (* set ${long} ${long}\n    ${long} b))\n`],
  ["blank lines", "\n\n(a)\n\n \n\n; b\n(c)\n\n", "(a)\n\n; b\n(c)\n"],
  ["nothing", " \n", ""],
  ["comments", "  # a \n(b   // c\n; d\n(e) ;f\n)  ; g", "# a\n(b // c\n  ; d\n  (e) ;f\n) ; g\n"],
  ["a commented-out rule", "; (deny a\n;   (http))\n", "; (deny a\n;   (http))\n"],
  ["atoms as spelt", '(a  "b"  "\\x41 ;(\\""  spiffe://c#d;e)', '(a "b" "\\x41 ;(\\"" spiffe://c#d;e)\n'],
  ["canonical form", " (1:a5:; \r\n))  3:a b(1:b)", "(1:a5:; \r\n))\n3:a b\n(1:b)\n"],
  ["a tag that looks canonical", "(\n1:a b)", "( 1:a b)\n"],
  ["CRLF", "(a)\r\n(b)\n(c)", "(a)\r\n(b)\r\n(c)\r\n"],
  ["other line breaks", "; a\r(b) ; c\u2028(d)", "; a\n(b) ; c\n(d)\n"],
])("lays out %s", (_name, text, formatted) => {
  expect(formatRules(text)).toBe(formatted);
  expect(formatRules(formatted)).toBe(formatted);
  expect(meaningOf(formatted)).toEqual(meaningOf(text));
});

it.each(["(a", "(a))", "a", '(a "b)', "(a) ()", "(1:a9:b)", '(a "\\q")', "(a ".repeat(100_000)])(
  "refuses what does not parse, case %#",
  (text) => expect(() => formatRules(text)).toThrow(SexpError),
);

it("takes the deepest nesting that loads", () => {
  const text = `${"(a b ".repeat(100)}${")".repeat(100)}`;
  expect(meaningOf(formatRules(text))).toEqual(meaningOf(text));
});

describe("on generated policies", () => {
  const tokensOf = (text: string) => text.match(/(?:;|#|\/\/) note.*?!|"(?:[^"\\]|\\.)*"|[()]|[^\s()]+/g) ?? [];
  const space = (dice: Dice) => dice.pick([" ", " ", "  ", "\t", "\n", "\n\n\n    ", "\r\n", "\u00a0"]);
  const comment = (dice: Dice) =>
    `${space(dice)}${dice.pick([";", "#", "//"])} note ${dice.pick(["(", ")", '"', "é", "; (deny a"])}${dice.below(99)}!\n`;
  const scatter = (dice: Dice, rule: string, comments: number) =>
    tokensOf(rule)
      .map((token) => (dice.chance(comments) ? comment(dice) : "") + space(dice) + token)
      .join("");
  const scheduleOf = async (text: string) => Schedule.of(await epochOf(text, JSON.stringify(GENERATED_DATA)));

  it("keeps meaning and each comment's place, and is idempotent", async () => {
    for (let seed = 0; seed < 100; seed++) {
      const dice = new Dice(seed);
      const text = scatter(dice, generateRules(dice, 8).join(" "), dice.pick([0.01, 0.1, 0.5]));
      const formatted = formatRules(text);
      const trailing = (each: string) => each.match(/(?<=\S[^\S\n]+)(?:;|#|\/\/) note.*?!/g);
      expect(tokensOf(formatted), `seed ${seed}`).toEqual(tokensOf(text));
      expect(trailing(formatted), `seed ${seed}`).toEqual(trailing(text));
      expect(formatRules(formatted), `seed ${seed}`).toBe(formatted);
      expect(diffPolicies(await scheduleOf(text), await scheduleOf(formatted)), `seed ${seed}`).toEqual([]);
    }
  });

  it("gives one layout, which indents each line by its depth", () => {
    for (let seed = 0; seed < 1000; seed++) {
      const dice = new Dice(seed);
      const [rule = ""] = generateRules(dice, 1);
      const formatted = formatRules(rule);
      expect(formatRules(scatter(dice, rule, 0)).replaceAll("\r", "")).toBe(formatted);
      let depth = 0;
      for (const line of formatted.trimEnd().split("\n")) {
        expect(line.search(/\S/), formatted).toBe(2 * depth);
        expect(line.length, formatted).toBeLessThanOrEqual(100);
        depth += line.split("(").length - line.split(")").length;
      }
    }
  });
});

it("finds the examples, the starter policy and the manual's rules formatted", () => {
  const read = (path: string) => readFileSync(join(root, path), "utf8");
  const under = (folder: string, ending: string) =>
    readdirSync(join(root, folder), { recursive: true, encoding: "utf8" })
      .filter((path) => path.endsWith(ending))
      .map((path) => read(join(folder, path)));
  // The page of findings, and files under untidy/, show mistakes as people make them.
  const pages = [read("README.md"), ...under("docs", ".md").filter((page) => page !== read("docs/findings.md"))];
  const blocks = pages.flatMap((page) => [...page.matchAll(/^```lisp(?! file=untidy\/)[^\n]*\n(.*?)^```$/gms)]);
  expect(blocks.length).toBeGreaterThan(10);
  for (const text of [STARTER_POLICY["rules.spoc"], ...under("examples", ".spoc"), ...blocks.map(([, body]) => body)])
    expect.soft(formatRules(text)).toBe(text);
});
