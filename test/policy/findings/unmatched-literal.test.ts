import { expect, it } from "vitest";
import { codesIn } from "../../support/findings.js";

const DATA = `
issuers: [{issuer: "https://id.example/realms/shop1", audiences: [shop], prefix: "corp:"}]
entities: {user: [{id: "corp:eve", suspended: true, country: NO}]}`;
const codes = (rule: string) => codesIn({ "a.spoc": rule, "d.yaml": DATA });

it.each([
  ["(http (subject (issuer https://id.example/realms/shop1/)))", "inexact-issuer"],
  ["(http (subject (issuer http://ID.example/realms/shop1)))", "inexact-issuer"],
  ["(http (subject (claim (iss id.example/relams/shop1))))", "inexact-issuer"],
  ["(http (subject (id eve)))", "unknown-caller"],
  ["(obo (actor (id crop:eve)))", "unknown-caller"],
  ["(http (subject (claim (sub corp:eve))))", "unknown-caller"],
  ["(http (source (principal spiffe:/td/web)))", "unknown-caller"],
  ["(http (subject (type User)))", "misspelt-value"],
  ["(http FETCH /a)", "unknown-method"],
  ["(http (* set PUT UPDATE) /a)", "unknown-method"],
  ["(http (subject (claim (verified True))))", "misspelt-value"],
  ["(http POST /a (body (order (coupon null))))", "misspelt-value"],
  ["(http (subject (suspended yes)))", "misspelt-value"],
  ["(document (public TRUE))", "misspelt-value"],
  ['(http (header (x-app "shop ")))', "stray-character"],
  ['(http (subject (scope "read write")))', "stray-character"],
])("%s has a %s", async (rule, code) => {
  expect(await codes(rule)).toEqual([code]);
});

it.each([
  "(http (subject (issuer https://id.example/realms/shop1) (id corp:eve) (type user)))",
  "(http (subject (issuer https://id.example/realms/shop2) (id removed:eve)))",
  "(http (* set PROPFIND PURGE QUERY) /a)",
  "(http POST /a (body (id eve) (type User) (consent yes)))",
  "(http GET /a (query (debug True)) (header (origin null)))",
  "(http (subject (country NO)))",
  "(document (subject (id eve)))",
  "(Document (subject (type User)))",
])("%s is sound", async (rule) => {
  expect(await codes(rule)).toEqual([]);
});
