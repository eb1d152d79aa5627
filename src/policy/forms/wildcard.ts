import { YES } from "../patterns/outcome.js";
import type { ValueForm } from "../patterns/pattern.js";

/** `(*)` */
export const WILDCARD: ValueForm = {
  kind: "value",
  match: () => YES,
  matchPath: () => YES,
  index: () => undefined,
  example: () => undefined,
  covers: () => true,
  describe: () => "(*)",
};
