import type { Syntax, SyntaxList } from "../../sexp/syntax.js";
import type { PolicyData } from "../data/policy-data.js";
import type { Connective, Pattern } from "../patterns/pattern.js";
import type { Site } from "../patterns/site.js";
import type { Finding } from "./codes.js";

/** What is known around the part of a rule that has just been compiled without an error. */
export interface Inspection {
  readonly data: PolicyData;
  readonly effect: "allow" | "deny";
  /** How many `not`s stand around the part. */
  readonly negations: number;
  /** The refs under a `not` in an allow, to be judged once the whole pattern is known. */
  readonly negatedRefs: { readonly node: Syntax; readonly site: Site; readonly tags: readonly string[] }[];
  find(node: Syntax, finding: Finding): void;
}

export function isNegation(pattern: Pattern | undefined): pattern is Connective<never> {
  return typeof pattern === "object" && pattern.kind === "connective" && pattern.negates;
}

/** The plain lists among these nodes, and inside the star forms among them. */
export function listsAmong(nodes: readonly Syntax[], lists: SyntaxList[] = []): SyntaxList[] {
  for (const node of nodes) {
    if (node.kind === "atom") continue;
    if (node.tag === "*") listsAmong(node.items, lists);
    else lists.push(node);
  }
  return lists;
}

/** The site and those around it, innermost first. */
export function* outwardFrom(site: Site | undefined): Generator<Site> {
  for (let at = site; at?.parent !== undefined; at = at.parent) yield at;
}
