import type { CheckContext } from "../../request/fields/value-kinds.js";
import { SexpError } from "../../sexp/error.js";
import type { Syntax } from "../../sexp/syntax.js";
import type { PolicyData } from "../data/policy-data.js";

/** Collects what is wrong with one rule, so that a single run shows it all. */
export class Findings {
  readonly errors: SexpError[] = [];
  readonly warnings: SexpError[] = [];
  readonly #context: CheckContext;
  #offset = 0;

  constructor(data: PolicyData | undefined) {
    const warn = (message: string, suggestion?: string): void => {
      this.warnings.push(new SexpError(message, { offset: this.#offset, suggestion }));
    };
    this.#context = { data, warn };
  }

  /** Runs a step for one node. Its error is recorded, and the result is then undefined. */
  attempt<Result>(node: Syntax, step: (context: CheckContext) => Result): Result | undefined {
    this.#offset = node.offset;
    try {
      return step(this.#context);
    } catch (error) {
      if (!(error instanceof SexpError)) throw error;
      this.errors.push(
        new SexpError(error.message, { offset: error.offset ?? node.offset, suggestion: error.suggestion }),
      );
      return undefined;
    }
  }

  error(node: Syntax, message: string, suggestion?: string): undefined {
    this.errors.push(new SexpError(message, { offset: node.offset, suggestion }));
  }

  warning(node: Syntax, message: string, suggestion?: string): void {
    this.warnings.push(new SexpError(message, { offset: node.offset, suggestion }));
  }
}
