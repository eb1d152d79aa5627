import { heapShare } from "../../base/bounds.js";
import type { Diagnostic } from "../diagnostic.js";

const BYTES_EACH = 2048;

/**
 * A diagnostic takes more memory than its rule, so a flood of them must not fill the heap. Once the list is full, it
 * takes one more of each code in each file, which counts the rest. So `ignore` and `strict` come to the same.
 */
export class DiagnosticList {
  readonly #capacity = heapShare({ most: Infinity, share: 1 / 16 }) / BYTES_EACH;
  readonly #listed: Diagnostic[] = [];
  readonly #overflow = new Map<string, { readonly first: Diagnostic; others: number }>();

  push(...diagnostics: Diagnostic[]): void {
    for (const diagnostic of diagnostics) {
      const key = `${diagnostic.code} ${diagnostic.file}`;
      const counted = this.#overflow.get(key);
      if (counted !== undefined) counted.others++;
      else if (this.#listed.length < this.#capacity) this.#listed.push(diagnostic);
      else this.#overflow.set(key, { first: diagnostic, others: 0 });
    }
  }

  *[Symbol.iterator](): Generator<Diagnostic> {
    yield* this.#listed;
    for (const { first, others } of this.#overflow.values())
      yield others === 0 ? first : { ...first, message: `${first.message} (and ${others} more in this file)` };
  }
}
