import { isAscii } from "node:buffer";
import { LineMap } from "../base/line-map.js";
import { Pacer } from "../base/pacer.js";
import { decodeText, findDecomposed } from "../base/text.js";
import { isBinaryRuleFile } from "../engine/binary-format.js";
import { DataMerger } from "./data/merge.js";
import type { PolicyData } from "./data/policy-data.js";
import { DataReader } from "./data/reader.js";
import type { ReadData } from "./data/validate.js";
import { type Diagnostic, isError, PolicyError, placeAt, warningAt } from "./diagnostic.js";
import { settleFindings } from "./findings/settle.js";
import { digestOf, type PolicyFile } from "./policy-file.js";
import { indexRules, type RuleIndex } from "./rule-index.js";
import { ACTORS_HEADER, SUBJECT_HEADER } from "./rules/evaluate.js";
import type { Rule } from "./rules/rule.js";
import { RuleBook } from "./rules/rule-book.js";

/** What a program may know of an epoch. */
export interface EpochInfo {
  /** Unless its source names it, a digest of the content: the same on every replica. */
  readonly id: string;
  /** When it was read. */
  readonly freezeTime: Date;
  readonly activeTime: Date;
  /** The first instant at which it no longer decides; undefined for never. */
  readonly expiryTime: Date | undefined;
}

interface CompiledRules {
  /** In deciding order. */
  readonly rules: readonly Rule[];
  readonly index: RuleIndex;
  /** The request headers that a backend can trust, because every allow overwrites or removes them. */
  readonly ownedHeaders: readonly string[];
}

/** One consistent version of a policy. It never changes, and a decision sees exactly one. */
export interface Epoch extends EpochInfo, CompiledRules {
  readonly data: PolicyData;
  /** What it was compiled from. */
  readonly files: readonly PolicyFile[];
  /** Present when rules are fetched for each process: gives the epoch with that process's rules added. */
  readonly forProcess?: (process: string) => Promise<Epoch>;
}

interface CompileOptions extends Partial<EpochInfo> {
  readonly freezeTime: Date;
  readonly reader?: DataReader;
  readonly pacer?: Pacer;
  /** For a past epoch, which nobody can mend. */
  readonly skipsFindings?: boolean;
}

/** There is an epoch only if no diagnostic is an error. */
interface Compiled {
  readonly epoch?: Epoch;
  readonly diagnostics: Diagnostic[];
}

/** Compiles files that are in order of their paths. */
export async function compileEpoch(files: readonly PolicyFile[], options: CompileOptions): Promise<Compiled> {
  const {
    freezeTime,
    activeTime = freezeTime,
    expiryTime,
    pacer = new Pacer(),
    reader = new DataReader(pacer),
  } = options;
  const dataFiles: ReadData[] = [];
  for (const file of files) if (file.kind === "data") dataFiles.push(await reader.read(file));
  const merger = new DataMerger();
  for (const { document, section } of dataFiles.flatMap(({ documents }) => documents)) {
    merger.add(document, section);
    if (pacer.isDue()) await pacer.pause();
  }
  const data = merger.finish();
  const book = new RuleBook({ data: dataFiles.every(({ isWhole }) => isWhole) ? data : undefined, pacer });
  for (const { kind, path, bytes } of files) if (kind === "rules") await book.addFile(path, bytes);
  const diagnostics = [...dataFiles, merger, book].flatMap((step) => step.diagnostics);
  if (diagnostics.some(isError)) return { diagnostics };
  const info = { id: options.id ?? (await digestOf(files)), freezeTime, activeTime, expiryTime };
  const epoch = { ...info, ...(await finishRules(book.rules, pacer)), data, files };
  return { epoch, diagnostics: diagnostics.concat(files.flatMap(warnOfDecomposed)) };
}

/** The same epoch with one more file of rules. Rejects with a PolicyError. */
export async function extendEpoch({ forProcess: _, ...epoch }: Epoch, file: PolicyFile): Promise<Epoch> {
  const pacer = new Pacer();
  const book = new RuleBook({ data: epoch.data, earlier: epoch.rules, pacer });
  await book.addFile(file.path, file.bytes);
  const diagnostics = settleFindings(book.diagnostics, [epoch], "load");
  if (diagnostics.some(isError)) throw new PolicyError(diagnostics);
  // The shared rules and their index are not copied, as there may be many processes.
  const own = await finishRules(book.rules, pacer);
  return {
    ...epoch,
    get rules(): readonly Rule[] {
      return epoch.rules.concat(own.rules);
    },
    index: { candidates: (query) => epoch.index.candidates(query).concat(own.index.candidates(query)) },
    ownedHeaders: Object.freeze([...new Set([...epoch.ownedHeaders, ...own.ownedHeaders])]),
    files: [...epoch.files, file],
  };
}

async function finishRules(rules: readonly Rule[], pacer: Pacer): Promise<CompiledRules> {
  const owned = new Set([SUBJECT_HEADER, ACTORS_HEADER]);
  for (const rule of rules) for (const { name } of rule.options.headers) owned.add(name);
  return { rules, index: await indexRules(rules, pacer), ownedHeaders: Object.freeze([...owned]) };
}

/** Atoms are compared as bytes, so such text is kept as typed. One warning a file is enough. */
function warnOfDecomposed({ path, bytes }: PolicyFile): Diagnostic[] {
  if (isAscii(bytes) || isBinaryRuleFile(bytes)) return [];
  const text = decodeText(bytes);
  const fault = findDecomposed(text);
  if (fault === undefined) return [];
  const { index, message, suggestion } = fault;
  return [warningAt(placeAt(path, new LineMap(text), index), { code: "decomposed-text", message, suggestion })];
}
