import { createReadStream } from "node:fs";
import { setImmediate } from "node:timers/promises";
import { getSystemErrorMap } from "node:util";
import { writeFileAtomically } from "../base/atomic-file.js";
import { checkedLimit } from "../base/bounds.js";
import { messageOf } from "../base/errors.js";
import { encodeOctets } from "../base/octets.js";
import type { Element } from "../sexp/element.js";
import { toElement } from "../sexp/parse.js";
import { verifiedRules } from "../sexp/verify.js";
import {
  type DecodeOptions,
  type Decoding,
  decodeInSteps,
  encode,
  type LoadedRules,
  RuleFileError,
  type RuleFormat,
} from "./rule-formats.js";

const DEFAULT_MAX_BYTES = 64 * 1024 * 1024;

export interface LoadOptions extends DecodeOptions {
  /** A larger file is refused. Default 64 MiB. */
  readonly maxBytes?: number;
  readonly signal?: AbortSignal;
}

export interface SaveOptions {
  /** Default `canonical`. */
  readonly format?: RuleFormat;
  readonly signal?: AbortSignal;
}

/** Reads a file of plain SPOCP rules. Its content tells its format. */
export function loadRules(file: string, options: LoadOptions = {}): Promise<LoadedRules> {
  return load(file, { ...options, build: toElement });
}

/** `loadRules` for a file's content. */
export function decodeRules(content: string | Uint8Array, options: DecodeOptions = {}): LoadedRules {
  const bytes = typeof content === "string" ? encodeOctets(content) : content;
  const steps = decodeInSteps(bytes, { ...options, build: toElement });
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Replaces the file atomically. Strings among the rules are atoms. */
export async function saveRules(file: string, rules: Iterable<Element>, options: SaveOptions = {}): Promise<void> {
  await write(file, encodeRules(rules, options), options.signal);
}

/** The bytes that `saveRules` would write. */
export function encodeRules(
  rules: Iterable<Element>,
  { format = "canonical" }: Pick<SaveOptions, "format"> = {},
): Uint8Array {
  return encode(verifiedRules(rules), format);
}

/** Rewrites a file without giving star forms a meaning, so the sidecar's own pass too. Returns the number of rules. */
export async function convertRules({
  from,
  to,
  format,
}: {
  from: string;
  to: string;
  format: RuleFormat;
}): Promise<number> {
  const { rules } = await load(from, { build: (node) => node });
  await write(to, encode(rules, format));
  return rules.length;
}

async function load<Rule>(file: string, options: LoadOptions & Decoding<Rule>): Promise<LoadedRules<Rule>> {
  const steps = decodeInSteps(await read(file, options), { ...options, file });
  for (;;) {
    options.signal?.throwIfAborted();
    const step = steps.next();
    if (step.done) return step.value;
    await setImmediate();
  }
}

async function read(file: string, { maxBytes = DEFAULT_MAX_BYTES, signal }: LoadOptions): Promise<Uint8Array> {
  checkedLimit("maxBytes", maxBytes, 0);
  signal?.throwIfAborted();
  const chunks: Buffer[] = [];
  try {
    // A pipe has no size to ask for, so reading stops one byte past the limit.
    for await (const chunk of createReadStream(file, { end: maxBytes, signal })) chunks.push(chunk);
  } catch (error) {
    signal?.throwIfAborted();
    throw systemFailure("file_unreadable", file, error);
  }
  const bytes = Buffer.concat(chunks);
  if (bytes.length <= maxBytes) return bytes;
  throw new RuleFileError("file_too_large", `the file is larger than the limit of ${maxBytes} bytes`, { file });
}

async function write(file: string, bytes: Uint8Array, signal?: AbortSignal): Promise<void> {
  try {
    await writeFileAtomically(file, bytes, { signal });
  } catch (error) {
    signal?.throwIfAborted();
    throw systemFailure("file_unwritable", file, error);
  }
}

function systemFailure(code: "file_unreadable" | "file_unwritable", file: string, cause: unknown): RuleFileError {
  // The system's own message would name the temporary file.
  // An error that is not the system's has no errno, and keeps its message.
  const reason = getSystemErrorMap().get((cause as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? messageOf(cause);
  const problem = `cannot be ${code === "file_unreadable" ? "read" : "written"}: ${reason}`;
  return Object.assign(new RuleFileError(code, problem, { file }), { cause });
}
