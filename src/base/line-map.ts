interface Position {
  readonly line: number;
  readonly column: number;
}

const LINE_BREAK = /\r\n|[\n\r\u0085\u2028\u2029]/g;

/** Turns offsets in a text into lines and columns, both counted from 1. */
export class LineMap {
  readonly #text: string;
  /** Found only as far as has been asked for. */
  readonly #starts = [0];
  #isWhole = false;

  constructor(text: string) {
    this.#text = text;
  }

  positionAt(offset: number): Position {
    const starts = this.#starts;
    while (!this.#isWhole && (starts.at(-1) ?? 0) <= offset) this.#findNextLine();
    // Whoever reads a text in order asks about the line before the one just found.
    let low = (starts.at(-2) ?? 0) <= offset ? Math.max(0, starts.length - 2) : 0;
    for (let high = starts.length - 1; low < high; ) {
      const middle = (low + high + 1) >> 1;
      if ((starts[middle] ?? 0) <= offset) low = middle;
      else high = middle - 1;
    }
    return { line: low + 1, column: offset - (starts[low] ?? 0) + 1 };
  }

  /** The line with its line break. */
  lineText(line: number): string {
    while (!this.#isWhole && this.#starts.length <= line) this.#findNextLine();
    return this.#text.slice(this.#starts[line - 1], this.#starts[line]);
  }

  #findNextLine(): void {
    LINE_BREAK.lastIndex = this.#starts.at(-1) ?? 0;
    if (LINE_BREAK.test(this.#text)) this.#starts.push(LINE_BREAK.lastIndex);
    else this.#isWhole = true;
  }
}
