import { Memo } from "../../base/memo.js";
import { NONE } from "../../request/query.js";
import type { Syntax } from "../../sexp/syntax.js";
import type { Compilation } from "./compile-value.js";
import type { FieldPattern, ValuePattern } from "./pattern.js";
import type { RouteSegment } from "./route.js";
import type { Site } from "./site.js";

/** Where a part of a rule stands. A field's position is 0, and values count from 1. */
export interface PartSite {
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

function countSideEffects({ findings, captures }: Compilation): number {
  return findings.errors.length + findings.warnings.length + captures.length;
}

function areSame<Item>(a: readonly Item[], b: readonly Item[]): boolean {
  return a.length === b.length && a.every((item, at) => item === b[at]);
}
