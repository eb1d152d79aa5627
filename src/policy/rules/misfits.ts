// A list where a value should stand, and a value for which there is no room: what its author meant.

import { findNearMiss } from "../../base/spelling.js";
import { METHOD_NAME, PATH } from "../../request/fields/value-kinds.js";
import { advancedText, printAtom } from "../../sexp/print.js";
import { type Syntax, type SyntaxList, starFormName } from "../../sexp/syntax.js";
import { formMeantBy } from "../forms/registry.js";
import { outwardFrom, type Site } from "../patterns/site.js";

import { OPTION_EFFECTS } from "../rule-options.js";
import type { Compilation } from "./compilation.js";

/** For a list that can be no field, where a value could stand: a late `)`, a star form without its star, or a choice. */
export function adviceForList({ tag, items }: SyntaxList, site: Site, position: number): string | undefined {
  const { shape } = site;
  const kind = shape.values[position];
  if (kind === undefined || tag === "*" || shape.others !== undefined || shape.fields.has(tag)) return undefined;
  const home = [...outwardFrom(site.parent)].find((outer) => outer.shape.fields.get(site.tag)?.fields.has(tag));
  if (home) return `move a ) so that (${site.tag} …) stands directly in (${home.tag} …)`;
  if (items.length === 0 || findNearMiss(tag, shape.fields.keys()) !== undefined) return undefined;
  const rest = items.map((item) => advancedText(item)).join(" ");
  const form = formMeantBy(tag);
  if (form) return `write (* ${form.name} ${rest})`;
  const isValue = kind === METHOD_NAME ? /^[A-Z]+$/.test(tag) : kind !== PATH || tag.startsWith("/");
  return isValue && items.every((item) => item.kind === "atom") ? `write (* set ${printAtom(tag)} ${rest})` : undefined;
}

export function refuseSurplus(item: Syntax, { tag, shape, isRoot }: Site, { problems }: Compilation): undefined {
  if (shape.values.length > 0) {
    const message = `(${tag} …) holds only ${shape.values.length === 1 ? "one value" : "a method and a path"}`;
    const form = formMeantBy(tag);
    if (form) return problems.error(item, message, `start it with a star and a space: (* ${form.name} …)`);
    if (isRoot && OPTION_EFFECTS.has(tag))
      return problems.error(item, message, "move a ) so that it is inside its rule, after the pattern");
    return problems.error(item, message, "for a choice, use (* set …); quote text that has spaces");
  }
  const field = shape.fields.has("id") ? "id" : shape.fields.has("ip") ? "ip" : "NAME";
  const suggestion =
    starFormName(item) === "wildcard"
      ? "leave it out: what a rule does not name can be anything"
      : `write (${tag} (${field} …))`;
  return problems.error(item, `(${tag} …) holds only fields`, suggestion);
}
