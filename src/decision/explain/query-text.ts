import { type Query, type QueryList, textOf } from "../../request/query.js";
import { printAtom } from "../../sexp/print.js";

/** The whole logical query in advanced form. Values of the named headers are hidden. */
export function queryText(query: Query, secretHeaders: ReadonlySet<string>): string {
  const print = (tag: string, list: QueryList, parentTag?: string): string => {
    const isSecret = parentTag === "header" && secretHeaders.has(tag);
    const parts = [tag, ...(isSecret ? ["<hidden>"] : list.values.map(textOf))].map(printAtom);
    if (list.reading === "unreadable") parts.push("<unreadable>");
    for (const name of list.tags()) {
      if (name === "") continue;
      for (const field of list.fields(name)) parts.push(print(name, field, tag));
    }
    return `(${parts.join(" ")})`;
  };
  return print(query.tag, query.root);
}
