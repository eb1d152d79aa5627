import { type Item, type List, Outline, tagOf, widthOf } from "./outline.js";

const LINE_WIDTH = 100;
/** A named rule that is wider has its pattern and each option on a line of their own. */
const SHORT_RULE_WIDTH = 60;
const INDENT = 2;

/** The text of a rule file in its one layout. Throws a SexpError if it does not parse. */
export function formatRules(text: string): string {
  const outline = new Outline(text);
  const page = new Page();
  for (const { item, followsBlankLine } of outline.entries()) {
    if (item.kind === "comment" && item.isTrailing) {
      page.write(` ${item.text}`);
      continue;
    }
    if (followsBlankLine) page.newLine(0);
    page.newLine(0);
    if (item.kind === "list") page.writeRule(item);
    else page.write(item.text);
  }
  return page.finish(outline.lineBreak === "\r\n" ? "\r\n" : "\n");
}

function isNamedRule({ items }: List): boolean {
  const tag = tagOf(items);
  return tag === "allow" || tag === "deny";
}

function onOneLine(item: Item): string {
  return item.kind === "list" ? `(${item.items.map(onOneLine).join(" ")})` : item.text;
}

class Page {
  readonly #lines: string[] = [];
  #line: string | undefined;

  write(text: string): void {
    this.#line += text;
  }

  newLine(indent: number): void {
    if (this.#line !== undefined) this.#lines.push(this.#line);
    this.#line = " ".repeat(indent);
  }

  finish(lineBreak: string): string {
    this.newLine(0);
    return [...this.#lines, ""].join(lineBreak);
  }

  writeRule(rule: List): void {
    const [first] = rule.items;
    // Right after the parenthesis, such a tag would make the rule one in canonical form.
    const opening = first?.kind === "word" && /^\d+:/.test(first.text) ? "( " : "(";
    if (rule.width <= (isNamedRule(rule) ? SHORT_RULE_WIDTH : LINE_WIDTH))
      this.write(opening + onOneLine(rule).slice(1));
    else this.#writeBroken(rule, { indent: 0, closers: 0, opening });
  }

  /** `closers` counts the parentheses that will follow on the same line. */
  #fits(width: number, closers: number): boolean {
    return (this.#line?.length ?? 0) + width + closers <= LINE_WIDTH;
  }

  /** The first line has the tag and the values that fit. Then atoms fill lines, and each list starts its own. */
  #writeBroken(
    { items }: List,
    { indent, closers, opening = "(" }: { indent: number; closers: number; opening?: string },
  ): void {
    const isStarForm = tagOf(items) === "*";
    // These stay together however long they are, as in (* prefix TEXT) or (allow NAME.
    const headLength = isStarForm ? 3 : 2;
    let isFirstLine = true;
    let previous: Item | undefined;
    this.write(opening);
    for (const [at, item] of items.entries()) {
      const after = at === items.length - 1 ? closers + 1 : 0;
      const hasRoom = this.#fits(widthOf(item) + 1, after);
      let staysOnLine: boolean;
      if (item.kind === "comment") staysOnLine = item.isTrailing;
      else if (item.kind === "list") staysOnLine = isFirstLine && item.isValue && !isStarForm && hasRoom;
      else if (isFirstLine) staysOnLine = hasRoom || at < headLength;
      else staysOnLine = hasRoom && previous?.kind === "word";

      if (!staysOnLine) this.newLine(indent + INDENT);
      else if (at > 0 || item.kind === "comment") this.write(" ");
      if (item.kind !== "list" || this.#fits(item.width, after)) this.write(onOneLine(item));
      else this.#writeBroken(item, { indent: indent + INDENT, closers: after });
      isFirstLine &&= staysOnLine && item.kind !== "comment";
      previous = item;
    }
    if (previous?.kind === "comment") this.newLine(indent);
    this.write(")");
  }
}
