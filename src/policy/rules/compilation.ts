import { TextError } from "../../base/errors.js";
import { Memo } from "../../base/memo.js";
import type { CheckContext } from "../../request/fields/value-kinds.js";
import { NONE } from "../../request/query.js";
import type { QueryData } from "../../request/situation.js";
import { SexpError } from "../../sexp/error.js";
import { errorAt, type Syntax } from "../../sexp/syntax.js";
import type { Finding } from "../findings/codes.js";
import type { Inspection } from "../findings/inspection.js";
import type { Parsing } from "../forms/form.js";
import type { FieldPattern, ValuePattern } from "../patterns/pattern.js";
import type { RouteSegment } from "../patterns/route.js";
import type { Site } from "../patterns/site.js";

/** What compiling one rule carries along. */
export interface Compilation extends Parsing {
  readonly problems: Problems;
  readonly shared: SharedParts;
  readonly effect: "allow" | "deny";
  /** Absent when nobody wants findings. */
  readonly inspection: Inspection | undefined;
}

/** Where a part of a rule stands. A field's position is 0, and values count from 1. */
interface PartSite {
  readonly site: Site;
  readonly position: number;
}

type Compile<Pattern, At> = (node: Syntax, at: At, compilation: Compilation) => Pattern | undefined;

interface Part<Pattern> {
  readonly root: string;
  readonly effect: string;
  readonly position: number;
  readonly pattern: Pattern;
}

/**
 * Lets rules that repeat a part, such as `(subject (group staff))`, share one compiled copy of it. The garbage collector
 * visits every object of a policy while checks wait, so their number sets the longest stall.
 */
export class SharedParts {
  readonly fields = new SharedPatterns<FieldPattern>(16_384);
  /** Fewer, since routes are what usually differs, and a large table of them is slow to look into. */
  readonly values = new SharedPatterns<ValuePattern>(128);
  readonly segments = new Memo<string, RouteSegment>(1024);
}

class SharedPatterns<Pattern> {
  readonly #bySource: Memo<string, Part<Pattern>>;
  readonly #rowsByLast: Memo<Pattern, readonly Pattern[]>;
  /** A row can have come up before only if its last part has. */
  #lastFound: Pattern | undefined;

  constructor(capacity: number) {
    this.#bySource = new Memo(capacity);
    this.#rowsByLast = new Memo(capacity);
  }

  /** Only the direct parts of a rule's query are shared: there, the same text always means the same. */
  compile<At extends PartSite>(
    node: Syntax,
    at: At,
    compilation: Compilation,
    compile: Compile<Pattern, At>,
  ): Pattern | undefined {
    const { site, position } = at;
    if (node.kind === "atom" || !site.isRoot) return compile(node, at, compilation);
    const { effect } = compilation;
    const source = node.source.slice(node.offset, node.end);
    const known = this.#bySource.get(source);
    if (known?.root === site.root && known.effect === effect && known.position === position) {
      this.#lastFound = known.pattern;
      return known.pattern;
    }
    const before = countSideEffects(compilation);
    const pattern = compile(node, at, compilation);
    if (pattern !== undefined && countSideEffects(compilation) === before)
      this.#bySource.set(source, { root: site.root, effect, position, pattern });
    return pattern;
  }

  /** An equal array that an earlier rule has, or else a copy without the spare room that growing left. */
  row(patterns: readonly Pattern[]): readonly Pattern[] {
    const last = patterns.at(-1);
    if (last === undefined) return NONE;
    if (last !== this.#lastFound) return patterns.slice();
    const known = this.#rowsByLast.get(last);
    return known !== undefined && areSame(known, patterns) ? known : this.#rowsByLast.set(last, patterns.slice());
  }
}

function countSideEffects({ problems, captures, inspection }: Compilation): number {
  return problems.errors.length + problems.findings.length + captures.length + (inspection?.unlessRequired.length ?? 0);
}

function areSame<Item>(a: readonly Item[], b: readonly Item[]): boolean {
  return a.length === b.length && a.every((item, at) => item === b[at]);
}

/** Collects what is wrong with one rule, so that a single run shows it all. */
export class Problems {
  readonly errors: SexpError[] = [];
  readonly findings: (Finding & { readonly offset: number })[] = [];
  /** Its warnings are placed at the node of the latest attempt. */
  readonly checks: CheckContext;
  #offset = 0;

  constructor(data: QueryData | undefined) {
    this.checks = { data, warn: (finding): void => void this.findings.push({ ...finding, offset: this.#offset }) };
  }

  /** Runs a step for one node. Its error is recorded, and the result is then undefined. */
  attempt<Result>(node: Syntax, step: () => Result): Result | undefined {
    this.#offset = node.offset;
    try {
      return step();
    } catch (error) {
      if (!(error instanceof TextError)) throw error;
      const { message, offset = node.offset, suggestion } = error;
      this.errors.push(new SexpError(message, { offset, suggestion }));
      return undefined;
    }
  }

  error(node: Syntax, message: string, suggestion?: string): undefined {
    this.errors.push(errorAt(node, message, suggestion));
  }

  readonly find = ({ offset }: Syntax, finding: Finding): void => {
    this.findings.push({ ...finding, offset });
  };
}
