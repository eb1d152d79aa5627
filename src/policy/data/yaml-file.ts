import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  parseAllDocuments,
  parseDocument,
  type Scalar,
  visit,
} from "yaml";
import { messageOf, TextError } from "../../base/errors.js";
import { MAX_DATA_DEPTH } from "../../base/json.js";
import { LineMap } from "../../base/line-map.js";
import { decodeText, findLegacyByte, findLookalike, type TextFault } from "../../base/text.js";
import { type Diagnostic, type Place, placeAt } from "../diagnostic.js";
import { ExtentGuard, TOO_DEEP } from "./extent.js";

export type DataPath = readonly PropertyKey[];

/** One document of a data file. Every scalar in it is text, or null. */
export interface DataDocument {
  readonly value: unknown;
  /** The place of the value at this path, or with `atKey` of its key; failing that, of its nearest parent. */
  placeOf(path: DataPath, atKey?: boolean): Place;
}

interface DataFile {
  readonly documents: readonly DataDocument[];
  readonly diagnostics: readonly Diagnostic[];
}

// The failsafe schema keeps 007, no and 1.10 as typed. The library's own check for repeated keys is quadratic.
const OPTIONS = {
  schema: "failsafe",
  customTags: ["null" as const],
  // Otherwise !!set, !!binary and !!timestamp give values that no rule can match.
  resolveKnownTags: false,
  merge: true,
  uniqueKeys: false,
  prettyErrors: false,
};
const JSON_LITERAL = /^(?:true|false|null|-?\d[\d.eE+-]*)$/;
const ODD_SPACES = /[\u00a0\u2000-\u200a\u202f\u205f\u3000]/g;

/** Reads YAML, and so JSON, as editors save it. */
export function readDataFile(file: string, bytes: Uint8Array): DataFile {
  const typed = decodeText(bytes).replace(/\r\n?/g, "\n");
  const result = parseText(file, typed);
  // YAML forbids indenting with tabs, but a file indented with nothing else has only one reading.
  if (result.diagnostics.length === 0 || !/^\t/m.test(typed) || /^ +[^\s#]|^ +\t/m.test(typed)) return result;
  const indented = typed.replace(/^\t+/gm, (tabs) => "  ".repeat(tabs.length));
  return isJsonFile(file) ? result : parseText(file, indented);
}

export function isJsonFile(file: string): boolean {
  return /\.json$/i.test(file);
}

function parseText(file: string, typed: string): DataFile {
  const lines = new LineMap(typed);
  const documents: DataDocument[] = [];
  const diagnostics: Diagnostic[] = [];
  const report = (offset: number, message: string, suggestion?: string): void => {
    diagnostics.push({ severity: "error", ...placeAt(file, lines, offset), message, suggestion });
  };
  const spaced = typed.replace(ODD_SPACES, " ");
  const extent = new ExtentGuard();
  const check = { typed, restoreSpaces: spaced !== typed, isJson: isJsonFile(file), report };
  const parsed = parseUnlessTooDeep(spaced);
  if (parsed === undefined) report(0, TOO_DEEP);
  for (const document of parsed ?? []) {
    const before = diagnostics.length;
    const overflow = document.errors.find(({ code }) => code === "RESOURCE_EXHAUSTION");
    if (overflow) report(overflow.pos[0], TOO_DEEP);
    // A tab among spaces upsets every line near it, and those errors would bury the cause.
    const tabs = document.errors.filter(({ code }) => code === "TAB_AS_INDENT");
    const problems = tabs.length > 0 ? tabs : [...document.errors, ...document.warnings];
    for (const { pos, message } of overflow ? [] : problems) {
      report(pos[0], message, likelyCause(placeAt(file, lines, pos[0]).excerpt?.text ?? ""));
    }
    if (diagnostics.length === before) checkNodes(document, check);
    if (diagnostics.length > before) continue;
    try {
      extent.check(document);
      const value: unknown = document.toJS({ maxAliasCount: -1 });
      documents.push({ value, placeOf: (path, atKey) => placeAt(file, lines, offsetOf(document, path, atKey)) });
    } catch (error) {
      report((error instanceof TextError ? error.offset : undefined) ?? document.range[0], messageOf(error));
    }
  }
  return { documents, diagnostics };
}

/** The library reports most overflows of its stack, but throws the one from closing many levels at once. */
function parseUnlessTooDeep(text: string): readonly Document.Parsed[] | undefined {
  try {
    return parseAllDocuments(text, OPTIONS);
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

function likelyCause(line: string): string | undefined {
  if (/[“”‘’]/.test(line)) return "the line has a curly quote";
  return /(?:^|\s)\/[/*]/.test(line) ? "JSON has no comments, and YAML's start with #" : undefined;
}

interface NodeCheck {
  readonly typed: string;
  readonly restoreSpaces: boolean;
  readonly isJson: boolean;
  report(offset: number, message: string, suggestion?: string): void;
}

function checkNodes(document: Document, { typed, restoreSpaces, isJson, report }: NodeCheck): void {
  visit(document, {
    Map: (_key, map, ancestors) => {
      if (ancestors.length > 2 * MAX_DATA_DEPTH + 2) return visit.SKIP;
      const seen = new Set<unknown>();
      for (const { key, value } of map.items) {
        const name: unknown = isScalar(key) ? key.value : undefined;
        const offset = (isNode(key) ? key : map).range?.[0] ?? 0;
        if (typeof name !== "string" && typeof name !== "symbol")
          report(offset, "a key must be text", "put it in quotes");
        else if (name === "__proto__") report(offset, "__proto__ cannot be a key");
        else if (seen.has(name)) report(offset, `the key ${String(name)} is given twice`, "join the two entries");
        else if (value === null)
          report(
            offset,
            `the key ${String(name)} has no value`,
            "put a space after the colon, and quotes around commas",
          );
        seen.add(name);
      }
      return undefined;
    },
    Seq: (_key, _seq, ancestors) => (ancestors.length > 2 * MAX_DATA_DEPTH + 2 ? visit.SKIP : undefined),
    Scalar: (_key, scalar, ancestors) => {
      if (typeof scalar.value !== "string" || !scalar.range) return;
      const [start, end] = scalar.range;
      if (restoreSpaces) restoreTyped(scalar, typed.slice(start, end));
      const text = String(scalar.value);
      const fault =
        findLegacyByte(text) ??
        (scalar.type === "PLAIN"
          ? (findLookalike(text) ?? findSlip(typed.slice(start, end), { isJson, parent: ancestors.at(-1) }))
          : undefined);
      if (fault) report(Math.min(start + fault.index, end), fault.message, fault.suggestion);
    },
  });
}

/** Finds slips that YAML takes for one unquoted text, which would drop members from a group without a word. */
function findSlip(source: string, { isJson, parent }: { isJson: boolean; parent: unknown }): TextFault | undefined {
  if (isJson && !JSON_LITERAL.test(source)) {
    return { index: 0, message: "this is not JSON", suggestion: likelyCause(source) ?? "put text in double quotes" };
  }
  if (!isSeq(parent) || !(parent.flow ? /\n/ : /\n[ \t]*-/).test(source)) return undefined;
  const advice = parent.flow ? "add the missing comma" : "indent all items of the list alike";
  return { index: 0, message: "this item runs on into the next line", suggestion: `${advice}, or put it in quotes` };
}

/** No-break spaces count as spaces between tokens, but stay as typed inside a value. */
function restoreTyped(scalar: Scalar, source: string): void {
  if (source.search(ODD_SPACES) < 0 || source.includes("\n")) return;
  scalar.value = scalar.type === "PLAIN" ? source : parseDocument(source, OPTIONS).toJS();
}

function offsetOf(document: Document, path: DataPath, atKey = false): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const [at, step] of path.entries()) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
    node = isSeq(node) ? node.items[Number(step)] : atKey && at === path.length - 1 ? pair?.key : pair?.value;
    if (!isNode(node)) break;
    offset = node.range?.[0] ?? offset;
  }
  return offset;
}
