import { SpocpError } from "../../base/errors.js";
import { isJsonObject } from "../../base/json.js";
import { decodeText } from "../../base/text.js";
import { parseJsonObject } from "../../request/json.js";
import type { Diagnostic } from "../diagnostic.js";
import type { PolicyFile } from "../policy-file.js";
import { dataSchema } from "./schema.js";
import { readWhole } from "./validate.js";
import { isJsonFile } from "./yaml-file.js";

/** A valid data file as JSON documents that merge back into it, or what is wrong with it. */
export interface Pieces {
  readonly texts: readonly string[];
  readonly diagnostics: readonly Diagnostic[];
}

const ITEMS_PER_PIECE = 500;

export function cutIntoPieces(file: PolicyFile): Pieces {
  const quick = isJsonFile(file.path) ? readCleanJson(file) : undefined;
  if (quick !== undefined) return { texts: quick, diagnostics: [] };
  const { documents, diagnostics } = readWhole(file);
  return { texts: diagnostics.length > 0 ? [] : documents.flatMap(({ document }) => cut(document.value)), diagnostics };
}

/** Ten times as fast as the YAML parser, which takes over when there is an error to place. */
function readCleanJson({ bytes }: PolicyFile): string[] | undefined {
  try {
    const texts = cut(parseJsonObject(decodeText(bytes), { maxValues: Infinity }));
    return texts.every((text) => dataSchema.safeParse(JSON.parse(text)).success) ? texts : undefined;
  } catch (error) {
    if (error instanceof SpocpError) return undefined;
    throw error;
  }
}

function* slices<Item>(items: readonly Item[]): Generator<Item[]> {
  for (let at = 0; at === 0 || at < items.length; at += ITEMS_PER_PIECE) yield items.slice(at, at + ITEMS_PER_PIECE);
}

function slicesOfPart(part: unknown): Iterable<unknown> {
  if (Array.isArray(part)) return slices(part);
  return isJsonObject(part) ? [...slices(Object.entries(part))].map(Object.fromEntries) : [part];
}

function cut(document: unknown): string[] {
  const pieces: unknown[] = [];
  for (const [key, section] of isJsonObject(document) ? Object.entries(document) : []) {
    const parts = (key === "groups" || key === "entities") && isJsonObject(section) ? Object.entries(section) : [];
    if (key === "tests" && Array.isArray(section)) for (const tests of slices(section)) pieces.push({ tests });
    else if (parts.length === 0) pieces.push({ [key]: section });
    for (const [name, part] of parts) {
      for (const slice of slicesOfPart(part)) pieces.push({ [key]: { [name]: slice } });
    }
  }
  return pieces.map((piece) => JSON.stringify(piece, asText));
}

function asText(key: string, value: unknown): unknown {
  if (key === "__proto__") throw new SpocpError("invalid_policy", "__proto__ cannot be a key");
  return typeof value === "boolean" ? String(value) : value;
}
