// Star forms that the product does not have, to show that a new one needs only its own module and its registration.
import { describe, expect, it } from "vitest";
import { ALWAYS } from "../../src/engine/index/condition.js";
import { STAR_FORMS } from "../../src/policy/forms/registry.js";
import { lower, outcomeOf, YES } from "../../src/policy/patterns/outcome.js";
import { patternText } from "../../src/policy/patterns/pattern.js";
import { soleOperand } from "../../src/sexp/syntax.js";
import { epochOf, policyOf } from "../support/policy.js";

/** Both forms need every operand, but only `every` says so. */
for (const name of ["every", "opaque"]) {
  const formOf = (operands) => ({
    kind: "connective",
    negates: false,
    operands,
    allOf: name === "every" ? formOf : undefined,
    match: (matchOperand) => operands.map(matchOperand).reduce(lower, outcomeOf, YES),
    index: () => ALWAYS,
    covers: () => false,
    describe: () => `(* ${name} ${operands.map(patternText).join(" ")})`,
    normalize: (normalize) => formOf(operands.map(normalize)),
  });
  const join = (node, compile) => formOf(node.items.slice(1).flatMap((operand) => compile(operand) ?? []));
  STAR_FORMS.set(name, { name, negates: false, join });
}

describe("a new connective", () => {
  const OWNER = "(subject (id (* ref route id)))";

  it.each([
    `(http GET (* every (* route /a/{id}/*) (* suffix /x)) ${OWNER})`,
    `(* every (http GET (* route /a/{id}/*)) (http (*) (* suffix /x) ${OWNER}))`,
    `(http GET (* every (* set (* route /a/{id}/*) (* route /b/*/{id})) (* suffix /x)) ${OWNER})`,
  ])("lends the captures of its routes, and still needs its other operands: %s", async (rule) => {
    const { ask } = await policyOf(rule);
    const answers = await Promise.all(
      ["/a/bob/x", "/a/eve/x", "/a/bob/y"].map((url) => ask(`GET ${url}`, { as: "bob" })),
    );
    expect(answers.map(({ decision }) => decision)).toEqual(["allow", "deny", "deny"]);
  });

  it("lends none unless it says that all its operands are needed", async () => {
    await expect(epochOf(`(http GET (* opaque (* route /{id})) ${OWNER})`)).rejects.toThrow(/no route .* captures/);
  });

  it.each([
    ["(* every (http GET) (http (*) /b))", ["/b; the path is /a"]],
    ["(* every (http GET) (tcp))", []],
    ["(* opaque (http GET) (http (*) /b))", []],
  ])("is explained by an operand that fails, or not at all: %s", async (rule, expected) => {
    const { nearest } = await (await policyOf(rule)).authorizer.explain({ http: { method: "GET", url: "/a" } });
    expect(nearest.map(({ wants, found }) => `${wants}; ${found}`)).toEqual(expected);
  });

  it("is not called a set when it mixes values and fields", async () => {
    await expect(epochOf("(http (* every GET (subject)))")).rejects.toThrow("a star form holds either values or");
  });
});

STAR_FORMS.set("holds", {
  name: "holds",
  parse(node, { kind }, { checks }) {
    const part = kind.check(soleOperand(node), "substring", checks);
    const match = (text) => outcomeOf(text.includes(part));
    const describe = () => `(* holds ${part})`;
    return {
      kind: "value",
      match,
      matchPath: ({ text }) => match(text),
      index() {},
      example() {},
      covers: () => false,
      describe,
    };
  },
});

describe("a new form whose text may stand anywhere in a value", () => {
  it.each([
    ["(http (* holds post))", "methods are upper case"],
    ["(http GET (* holds a?b))", "never holds the query string"],
    ["(http GET (* holds a/../b))", "no request reaches the rules"],
    ["(http (host (* holds example:80)))", "a host has no port"],
    ["(http (port (* holds x)))", "a port never has the substring x"],
  ])("gets the checks of its place: %s", async (rule, message) => {
    await expect(epochOf(rule)).rejects.toThrow(message);
  });

  it.each([
    ["(http GET (* holds ret/.))", "http://h/secret/.env"],
    ["(http (host (* holds Admin.)))", "http://my-admin.example/"],
    ["(http (host (* holds db8:)))", "http://[2001:db8::1]/"],
  ])("may start and end where a whole value may not, and is spelt as in queries: %s", async (pattern, url) => {
    const { ask } = await policyOf(`(http) (deny d ${pattern})`);
    expect([(await ask(`GET ${url}`)).decision, (await ask("GET http://h/")).decision]).toEqual(["deny", "allow"]);
  });
});
