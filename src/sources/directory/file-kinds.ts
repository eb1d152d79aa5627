import { createReadStream } from "node:fs";
import { extname } from "node:path";
import { buffer } from "node:stream/consumers";
import { LRUCache } from "lru-cache";
import { SpocpError } from "../../base/errors.js";
import { decodeText } from "../../base/text.js";
import { isBinaryRuleFile } from "../../engine/binary-format.js";
import type { Diagnostic } from "../../policy/diagnostic.js";
import { SexpError } from "../../sexp/error.js";
import { readRules } from "../../sexp/reader.js";

const MIB = 1024 * 1024;

type FileKind = "rules" | "data" | "other";

export const MAX_FILE_BYTES: Readonly<Record<"rules" | "data", number>> = { rules: 64 * MIB, data: 16 * MIB };
export const MAX_TOTAL_BYTES = 256 * MIB;
export const MAX_ENTRIES = 20_000;

const RULE_EXTENSIONS = [".spoc", ".txt", ".spocp", ".bin"];
const DATA_EXTENSIONS = [".yaml", ".yml", ".json"];

/** Hidden names, and what editors leave behind. */
export function isIgnored(name: string): boolean {
  return /^\.|~$|\.(?:bak|orig|tmp)$|^#.*#$/i.test(name);
}

export function kindOf(name: string): FileKind {
  const extension = extname(name).toLowerCase();
  return RULE_EXTENSIONS.includes(extension) ? "rules" : DATA_EXTENSIONS.includes(extension) ? "data" : "other";
}

export interface StrayFile {
  readonly path: string;
  readonly location: string;
  /** Differs whenever the file was replaced or written to. */
  readonly stamp: string;
}

/** How much of a stray file is read to tell whether it holds rules. */
const STRAY_HEAD_BYTES = MIB;
/** By stamp, so that polling does not read the same file again. */
const strayVerdicts = new LRUCache<string, boolean>({ max: MAX_ENTRIES });

async function holdsRules({ location, stamp }: StrayFile): Promise<boolean> {
  const known = strayVerdicts.get(stamp);
  if (known !== undefined) return known;
  const head = await buffer(createReadStream(location, { end: STRAY_HEAD_BYTES - 1 })).catch(() => undefined);
  if (head === undefined) return false;
  const verdict = opensWithRule(head);
  strayVerdicts.set(stamp, verdict);
  return verdict;
}

export async function diagnoseOtherFile(stray: StrayFile): Promise<Diagnostic> {
  return diagnoseStray(stray.path, await holdsRules(stray));
}

export function diagnoseOtherContent(file: string, bytes: Uint8Array): Diagnostic {
  return diagnoseStray(file, opensWithRule(bytes.subarray(0, STRAY_HEAD_BYTES)));
}

/** A file of rules under a wrong name is an error: its denies would silently not apply. */
function diagnoseStray(file: string, hasRules: boolean): Diagnostic {
  if (hasRules) {
    const message = "this file holds rules, but its extension is not one that is loaded";
    return { severity: "error", file, message, suggestion: "rename it to end in .spoc, or start its name with a dot" };
  }
  const suggestion = `rules are in ${RULE_EXTENSIONS.join(", ")} files, data in ${DATA_EXTENSIONS.join(", ")}`;
  return { severity: "warning", file, message: "this file is not loaded", suggestion };
}

function opensWithRule(bytes: Uint8Array): boolean {
  // Prose may start with the word too, but not with a version byte after it.
  if (isBinaryRuleFile(bytes) && (bytes[5] ?? 0) < 9) return true;
  try {
    const [first, second] = readRules(decodeText(bytes));
    if (first === undefined || first instanceof SexpError || first.kind !== "list") return false;
    // A line of prose can open with "(c)"; then what follows is no rule.
    return !(second instanceof SexpError) || ["allow", "deny", "http"].includes(first.tag);
  } catch (error) {
    if (error instanceof SpocpError) return false;
    throw error;
  }
}
