// The epochs of a schedule share the compiled rules, and their index, of the files that they have in common.
import type { Pacer } from "../base/pacer.js";
import type { PolicyData } from "./data/policy-data.js";
import type { Diagnostic } from "./diagnostic.js";
import type { PolicyFile } from "./policy-file.js";
import { indexRules, type RuleIndex } from "./rule-index.js";
import { isBare, type Rule, ruleText } from "./rules/rule.js";

export interface Book {
  readonly rules: readonly Rule[];
  readonly diagnostics: readonly Diagnostic[];
}

interface IndexableBook extends Book {
  index(): Promise<RuleIndex>;
}

type CompileFiles = (files: readonly PolicyFile[]) => Promise<Book>;

/** A part is the files that occur in exactly the same epochs. */
export class SharedRules {
  readonly #pacer: Pacer;
  /** For each file, the numbers of the epochs that have it. */
  readonly #partOf = new Map<PolicyFile, string>();
  readonly #parts = new Map<string, IndexableBook & { readonly data: PolicyData | undefined }>();

  constructor(filesOfEpochs: readonly (readonly PolicyFile[])[], pacer: Pacer) {
    this.#pacer = pacer;
    for (const [number, files] of filesOfEpochs.entries())
      for (const file of files) this.#partOf.set(file, `${this.#partOf.get(file) ?? ""} ${number}`);
  }

  /** The same as `compile` gives for all of an epoch's rule files at once. `data` is what it compiles them against. */
  async bookOf(
    files: readonly PolicyFile[],
    data: PolicyData | undefined,
    compile: CompileFiles,
  ): Promise<IndexableBook> {
    const parts: IndexableBook[] = [];
    for (const key of new Set(files.map((file) => this.#partOf.get(file) ?? ""))) {
      const own = files.filter((file) => (this.#partOf.get(file) ?? "") === key);
      parts.push(await this.#part(key, data, () => compile(own)));
    }
    const [only] = parts;
    if (only !== undefined && parts.length === 1) return only;
    return (await join(parts, files, this.#pacer)) ?? this.#indexable(await compile(files));
  }

  /** Other data may bring other errors and findings, so the part is compiled again, but equal rules are kept once. */
  async #part(key: string, data: PolicyData | undefined, compile: () => Promise<Book>): Promise<IndexableBook> {
    const known = this.#parts.get(key);
    if (known !== undefined && known.data === data) return known;
    const book = await compile();
    const kept = known && (await areSame(known.rules, book.rules, this.#pacer)) ? known : this.#indexable(book);
    const part = { ...kept, diagnostics: book.diagnostics, data };
    this.#parts.set(key, part);
    return part;
  }

  #indexable({ rules, diagnostics }: Book): IndexableBook {
    let index: Promise<RuleIndex> | undefined;
    return { rules, diagnostics, index: () => (index ??= indexRules(rules, this.#pacer)) };
  }
}

async function areSame(some: readonly Rule[], others: readonly Rule[], pacer: Pacer): Promise<boolean> {
  for (const [at, rule] of some.entries()) {
    const other = others[at];
    if (rule.name !== other?.name || ruleText(rule) !== ruleText(other)) return false;
    if (pacer.isDue()) await pacer.pause();
  }
  return some.length === others.length;
}

/** Undefined if the parts bear on each other in any way but that one repeats a rule of another. */
async function join(
  parts: readonly IndexableBook[],
  files: readonly PolicyFile[],
  pacer: Pacer,
): Promise<IndexableBook | undefined> {
  const byFile = orderOf(files);
  const all = ([] as Rule[]).concat(...parts.map(({ rules }) => rules)).sort(byFile);
  const copies = await findCopies(all, pacer);
  if (copies === undefined) return undefined;
  return {
    rules: copies.size === 0 ? all : all.filter((rule) => !copies.has(rule)),
    diagnostics: parts.flatMap(({ diagnostics }) => diagnostics),
    async index(): Promise<RuleIndex> {
      const indexes: RuleIndex[] = [];
      for (const part of parts) indexes.push(await part.index());
      return joinIndexes(indexes, copies, byFile);
    },
  };
}

function orderOf(files: readonly PolicyFile[]): (a: Rule, b: Rule) => number {
  const positions = new Map(files.map(({ path }, at) => [path, at]));
  return (a, b) => (positions.get(a.file) ?? 0) - (positions.get(b.file) ?? 0);
}

function joinIndexes(
  indexes: readonly RuleIndex[],
  copies: ReadonlySet<Rule>,
  order: (a: Rule, b: Rule) => number,
): RuleIndex {
  return {
    candidates(query): Rule[] {
      const found: Rule[] = [];
      for (const index of indexes) for (const rule of index.candidates(query)) if (!copies.has(rule)) found.push(rule);
      return found.sort(order);
    },
  };
}

async function findCopies(rules: readonly Rule[], pacer: Pacer): Promise<Set<Rule> | undefined> {
  const byName = new Map<string, Rule>();
  const bareTexts = new Set<string>();
  const copies = new Set<Rule>();
  for (const [at, rule] of rules.entries()) {
    const namesake = byName.get(rule.name);
    if (namesake !== undefined) {
      if (isBare(rule) || isBare(namesake) || ruleText(namesake) !== ruleText(rule)) return undefined;
      copies.add(rule);
    } else if (isBare(rule) && bareTexts.size === bareTexts.add(ruleText(rule)).size) {
      // The next bare rule on this line would take over its name.
      if (rules[at + 1]?.line === rule.line && rules[at + 1]?.file === rule.file) return undefined;
      copies.add(rule);
    } else {
      byName.set(rule.name, rule);
    }
    if (pacer.isDue()) await pacer.pause();
  }
  return copies;
}
