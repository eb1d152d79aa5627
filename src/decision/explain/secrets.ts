import type { Shape } from "../../request/fields/field.js";
import { ABOVE_QUERY, shapeUnder } from "../../request/fields/queries.js";

/** Whether an explanation must hide the values at this place. `tags` starts with the query's own. */
export function isSecretAt(tags: readonly string[], secretHeaders: ReadonlySet<string>): boolean {
  let shape: Shape | undefined = ABOVE_QUERY;
  for (const tag of tags) {
    shape = shapeUnder(shape, tag);
    if (shape?.isSecret) return true;
  }
  return tags.at(-2) === "header" && secretHeaders.has(tags.at(-1) ?? "");
}
