// Stored entities that no query is about, and properties that no rule matches.
import { isJsonObject } from "../../base/json.js";
import { word } from "../../base/text.js";
import type { DataPath } from "../data/yaml-file.js";
import { CALLER_TYPES, findMisspeltType, findUnnamed } from "./callers.js";
import type { Finding } from "./codes.js";
import { findBadId, findStrangeType, type Usage } from "./members.js";
import { findPadding, truthOf } from "./names.js";
import type { Readers } from "./readers.js";

export type Report = (path: DataPath, finding: Finding | undefined, atKey?: boolean) => void;

export function findUnreadType(type: string, list: readonly object[], { data, readers }: Usage): Finding | undefined {
  if (CALLER_TYPES.has(type) || readers.types.has(type)) return undefined;
  const misspelt = findStrangeType(type, readers) ?? findMisspeltType(type, readers.types);
  if (misspelt || data.entities.has("user") || data.entities.has("service")) return misspelt;
  const name = list.flatMap(Object.keys).find((key) => readers.proxied.partyProperties.has(key));
  if (name === undefined) return undefined;
  const message = `rules read ${word(name)} of a caller, whose type is user or service, so these entities match nobody`;
  return { code: "misspelt-value", message, suggestion: "write user" };
}

export function findBadEntityId(type: string, id: string, { data, readers }: Usage): Finding | undefined {
  // A resource's id may be any text, such as a title or a route.
  if (!CALLER_TYPES.has(type)) return findPadding(id);
  const isOnlyProxied = readers.proxied.partyProperties.size > 0 && !readers.isAboutResources;
  return findBadId(id) ?? (isOnlyProxied ? findUnnamed({ type, id }, data) : undefined);
}

/** Checks the value at `path`, which it extends and restores on the way down. */
export function checkProperty(value: unknown, path: PropertyKey[], readers: Readers, report: Report): void {
  if (typeof value === "string") {
    const name = String(path.findLast((step) => typeof step === "string"));
    report(path, findBadValue(value, name, readers.literals.get(name)));
  } else if (Array.isArray(value) || isJsonObject(value)) {
    for (const [step, inner] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
      path.push(step);
      checkProperty(inner, path, readers, report);
      path.pop();
    }
  }
}

const BOOLEAN_PAIRS = [
  ["true", "false"],
  ["yes", "no"],
  ["on", "off"],
  ["True", "False"],
  ["TRUE", "FALSE"],
];

/** `literals` are what rules compare the property with. A value is not repeated unless a rule has it too. */
function findBadValue(text: string, name: string, literals: ReadonlySet<string> | undefined): Finding | undefined {
  if (literals?.has(text)) return undefined;
  const misspelt = (meant: string): Finding => ({
    code: "misspelt-value",
    message: `values stay text as typed, so this ${word(name)} does not match ${word(meant)}`,
    suggestion: `write ${word(meant)}`,
  });
  const truth = truthOf(text);
  // Where the data says true and a rule does not, the finding is the rule's.
  if (truth !== undefined && truth !== text) {
    const pairs = BOOLEAN_PAIRS.filter((pair) => pair.some((spelling) => literals?.has(spelling)));
    if (pairs.some((pair) => pair.includes(text))) return undefined;
    const meant = pairs[0]?.[truth === "true" ? 0 : 1] ?? (text.toLowerCase() === truth ? truth : undefined);
    if (meant !== undefined) return misspelt(meant);
  }
  if (literals === undefined) return undefined;
  if (literals.size === 0 && /^(?:None|nil|null|undefined)$/.test(text)) {
    const message = `this is text and no null, so rules find that the entity has a ${word(name)}`;
    return { code: "misspelt-value", message, suggestion: "write null" };
  }
  if (text.length > 2 && literals.has(text.toLowerCase())) return misspelt(text.toLowerCase());
  if (!/[,;]/.test(text) || !text.split(/[,;]/).some((part) => literals.has(part.trim()))) return findPadding(text);
  const message = `this ${word(name)} is one text, separators and all, so it matches none of its parts`;
  return { code: "stray-character", message, suggestion: "make it a list, as in [a, b]" };
}
