import { SpocpError } from "../../base/errors.js";
import { LineMap } from "../../base/line-map.js";
import type { Pacer } from "../../base/pacer.js";
import { decodeText } from "../../base/text.js";
import { isBinaryRuleFile, readBinaryRules } from "../../engine/binary-format.js";
import { NONE } from "../../request/query.js";
import { SexpError } from "../../sexp/error.js";
import { readRules } from "../../sexp/reader.js";
import type { Syntax } from "../../sexp/syntax.js";
import type { PolicyData } from "../data/policy-data.js";
import { diagnose, type Place, placeAt, warningAt } from "../diagnostic.js";
import { unusedIgnore } from "../findings/settle.js";
import { DiagnosticList } from "../memory/diagnostic-list.js";
import type { FieldPattern } from "../patterns/pattern.js";
import { Problems, SharedParts } from "./compilation.js";
import { type CompiledRule, compileRule } from "./compile.js";
import { type Rule, ruleText } from "./rule.js";

interface RuleBookOptions {
  /** Absent when a data file is broken. */
  readonly data: PolicyData | undefined;
  /** Rules from elsewhere whose names are taken. */
  readonly earlier?: readonly Rule[];
  readonly pacer: Pacer;
  readonly skipsFindings?: boolean | undefined;
}

/** Gathers the rules of one epoch, file by file, in deciding order. */
export class RuleBook {
  readonly rules: Rule[] = [];
  readonly diagnostics = new DiagnosticList();
  readonly #problems: Problems;
  readonly #pacer: Pacer;
  readonly #inspected: PolicyData | undefined;
  readonly #shared = new SharedParts();
  readonly #byName = new Map<string, Rule>();
  readonly #bareTexts = new Set<string>();

  constructor({ data, earlier = [], pacer, skipsFindings }: RuleBookOptions) {
    this.#inspected = skipsFindings ? undefined : data;
    this.#pacer = pacer;
    this.#problems = new Problems(data);
    for (const rule of earlier) this.#byName.set(rule.name, rule);
  }

  async addFile(file: string, bytes: Uint8Array): Promise<void> {
    try {
      if (isBinaryRuleFile(bytes)) return await this.#addRules(file, readBinaryRules(bytes), undefined);
      const text = decodeText(bytes);
      await this.#addRules(file, readRules(text), new LineMap(text));
    } catch (error) {
      if (!(error instanceof SpocpError)) throw error;
      this.diagnostics.push(diagnose({ file }, error));
    }
  }

  /** `lines` is absent for a binary file, where a rule's number stands for its line. */
  async #addRules(file: string, nodes: Iterable<Syntax | SexpError>, lines: LineMap | undefined): Promise<void> {
    const { errors, findings } = this.#problems;
    const tools = { problems: this.#problems, shared: this.#shared, data: this.#inspected };
    let last: { line: number; column: number; end: number; pattern: FieldPattern | undefined } | undefined;
    let number = 0;
    const placeOf = (offset = 0): Place => (lines ? placeAt(file, lines, offset) : { file, line: number });
    for (const node of nodes) {
      number++;
      if (node instanceof SexpError) {
        errors.push(node);
      } else {
        const { line, column } = lines?.positionAt(node.offset) ?? { line: number, column: 1 };
        const looksLikeHolder = last && line > last.line && column > last.column ? last.pattern : undefined;
        const compiled = compileRule(node, tools, lines && { end: last?.end ?? 0, looksLikeHolder });
        last = { line, column, end: node.kind === "list" ? node.end : node.offset, pattern: compiled?.pattern };
        if (compiled) this.#add(compiled, node, { file, line, column });
        const ignore = compiled?.options.ignore ?? NONE;
        if (findings.length + ignore.length > 0) this.#takeFindings(node, ignore, placeOf);
      }
      if (errors.length > 0)
        for (const error of errors.splice(0)) this.diagnostics.push(diagnose(placeOf(error.offset), error));
      if (this.#pacer.isDue()) await this.#pacer.pause();
    }
  }

  #takeFindings(rule: Syntax, ignore: readonly string[], placeOf: (offset: number) => Place): void {
    const all = this.#problems.findings.splice(0);
    // Any other finding about a name says more than that no entity has it.
    const explained = new Set(all.flatMap(({ code, offset }) => (code === "unknown-property" ? [] : offset)));
    const found = all.filter(({ code, offset }) => code !== "unknown-property" || !explained.has(offset));
    const unused = ignore.filter((code) => !found.some((finding) => finding.code === code));
    const warnings = [
      ...found.map(({ offset, ...finding }) => warningAt(placeOf(offset), finding)),
      ...unused.flatMap((code) => unusedIgnore(code, placeOf(rule.offset), "load")),
    ];
    for (const warning of warnings) if (!ignore.includes(warning.code ?? "")) this.diagnostics.push(warning);
  }

  #add(
    compiled: CompiledRule,
    node: Syntax,
    { file, line, column }: { file: string; line: number; column: number },
  ): void {
    const { effect, pattern, variants, options } = compiled;
    const name =
      compiled.name ?? (this.#byName.has(`${file}:${line}`) ? `${file}:${line}:${column}` : `${file}:${line}`);
    const rule: Rule = { name, effect, pattern, variants, options, file, line, column };
    if (compiled.name === undefined) {
      const text = ruleText(rule);
      if (this.#bareTexts.has(text)) return;
      this.#bareTexts.add(text);
    }
    const namesake = this.#byName.get(name);
    if (namesake === undefined) {
      this.#byName.set(name, rule);
      this.rules.push(rule);
    } else if (ruleText(namesake) !== ruleText(rule)) {
      this.#problems.error(
        node,
        `another rule is named ${name}, at ${namesake.file}:${namesake.line}`,
        "rename one of them",
      );
    }
  }
}
