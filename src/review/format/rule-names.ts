// A bare rule is named for its line, so a new layout can take away a name that a test relies on.
import { LineMap } from "../../base/line-map.js";
import { SexpError } from "../../sexp/error.js";
import { readRules } from "../../sexp/reader.js";

/** The places, as `LINE` or `LINE:COLUMN`, that name a bare rule before formatting and not that rule after it. */
export function lostPlaces(before: string, after: string): Set<string> {
  const kept = barePlaces(after);
  return new Set(barePlaces(before).filter((place, at) => place !== kept[at]));
}

function barePlaces(text: string): string[] {
  const lines = new LineMap(text);
  const places: string[] = [];
  let lastLine = 0;
  for (const node of readRules(text)) {
    if (node instanceof SexpError || node.kind === "atom" || node.tag === "allow" || node.tag === "deny") continue;
    const { line, column } = lines.positionAt(node.offset);
    places.push(line === lastLine ? `${line}:${column}` : `${line}`);
    lastLine = line;
  }
  return places;
}
