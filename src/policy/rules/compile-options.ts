import { lowerAscii } from "../../base/octets.js";
import { suggestFrom } from "../../base/spelling.js";
import { NONE } from "../../request/query.js";
import { HEADER_NAME } from "../../request/request.js";
import { errorAt, type Syntax, type SyntaxList, starFormName } from "../../sexp/syntax.js";
import { parseRef } from "../forms/ref.js";
import { OPTION_EFFECTS } from "../rule-options.js";
import type { Compilation } from "./compilation.js";
import { ACTORS_HEADER, SUBJECT_HEADER } from "./evaluate.js";
import type { HeaderTemplate, RuleOptions } from "./rule.js";

export const NO_OPTIONS: RuleOptions = {
  dryRun: false,
  status: undefined,
  message: undefined,
  headers: NONE,
  ignore: NONE,
};
const MAX_OPTION_TEXT = 4096;

// Every set-header name is removed from the requests of all other rules, which these would not survive.
const FIXED_HEADERS = new Set([
  ...["host", "content-length", "transfer-encoding", "connection", "upgrade", "te"],
  ...[SUBJECT_HEADER, ACTORS_HEADER],
]);

export interface RuleRoots {
  readonly root: string;
  readonly finalQuery: string | undefined;
}

export function compileOptions(nodes: readonly Syntax[], roots: RuleRoots, compilation: Compilation): RuleOptions {
  let options = NO_OPTIONS;
  const seen = new Set<string>();
  const once = (key: string, node: Syntax): void => {
    if (seen.has(key)) throw errorAt(node, `${key} is given twice`);
    seen.add(key);
  };
  for (const node of nodes) {
    compilation.problems.attempt(node, () => {
      const option = checkOption(node, compilation.effect);
      if (option.tag === "set-header") {
        const header = compileHeader(option, roots, compilation);
        once(`the header ${header.name}`, option);
        options = { ...options, headers: [...options.headers, header] };
        return;
      }
      once(`(${option.tag})`, option);
      if (option.tag === "ignore") options = { ...options, ignore: readCodes(option) };
      else if (option.tag === "status") options = { ...options, status: readStatus(option) };
      else if (option.tag === "message")
        options = { ...options, message: readText(option, option.items, '(message "text")') };
      else if (option.items.length === 0) options = { ...options, dryRun: true };
      else throw errorAt(option, "(dry-run) takes no value", "delete the option to enforce the rule");
    });
  }
  return options;
}

function checkOption(node: Syntax, effect: Compilation["effect"]): SyntaxList {
  if (node.kind === "atom" || !OPTION_EFFECTS.has(node.tag)) {
    const word = node.kind === "atom" ? node.text : node.tag;
    const advice = `${suggestFrom(word, OPTION_EFFECTS.keys())} (a field belongs inside the pattern's parentheses)`;
    throw errorAt(node, `${word} is not a rule option`, OPTION_EFFECTS.has(word) ? `write (${word} …)` : advice);
  }
  const needed = OPTION_EFFECTS.get(node.tag) ?? effect;
  if (needed !== effect) throw errorAt(node, `(${node.tag} …) is only for ${needed} rules`);
  return node;
}

function readText(option: SyntaxList, [value, surplus]: readonly Syntax[], form: string): string {
  if (value?.kind !== "atom" || surplus !== undefined)
    throw errorAt(option, `write this option as ${form}`, "quote text that has spaces");
  if (value.text.length > MAX_OPTION_TEXT)
    throw errorAt(value, `this text is longer than ${MAX_OPTION_TEXT} characters`);
  if (!value.text.isWellFormed()) throw errorAt(value, "this text is not UTF-8");
  return value.text;
}

function readCodes(option: SyntaxList): string[] {
  const codes = option.items.flatMap((item) => (item.kind === "atom" ? [item.text] : []));
  if (codes.length > 0 && codes.length === option.items.length) return codes;
  throw errorAt(option, "write this option as (ignore CODE…)", "check prints each finding's code in brackets");
}

function readStatus(option: SyntaxList): number {
  const text = readText(option, option.items, "(status 404)");
  if (!/^[45]\d\d$/.test(text)) throw errorAt(option, "a denial's status is a number from 400 to 599");
  return Number(text);
}

function compileHeader(option: SyntaxList, roots: RuleRoots, compilation: Compilation): HeaderTemplate {
  const form = "(set-header NAME VALUE), where VALUE is text or a ref";
  const name = lowerAscii(readText(option, option.items.slice(0, 1), form));
  if (!HEADER_NAME.test(name)) throw errorAt(option, `${name} is not a header name`);
  if (FIXED_HEADERS.has(name)) throw errorAt(option, `rules cannot set the header ${name}`);
  const [, value, surplus] = option.items;
  if (value?.kind === "list" && starFormName(value) === "ref" && surplus === undefined) {
    return { name, value: parseRef(value, roots, compilation) };
  }
  const text = readText(option, option.items.slice(1), form);
  if (/\p{Cc}/u.test(text))
    throw errorAt(option, "a header's value cannot hold a line break or another control character");
  return { name, value: text };
}
