import type { Properties } from "../../base/json.js";

export const MAX_PARSED_VALUES = 100_000;

/** Reads a query string or a form body; undefined if it has a bad escape or too many values. */
export function parseForm(text: string): Properties | undefined {
  const pairs = text.split("&", MAX_PARSED_VALUES + 1);
  if (pairs.length > MAX_PARSED_VALUES || !text.isWellFormed()) return undefined;
  const form: Record<string, string[]> = Object.create(null);
  try {
    for (const pair of pairs) {
      if (pair === "") continue;
      const equals = pair.indexOf("=");
      const name = decode(equals < 0 ? pair : pair.slice(0, equals));
      form[name] ??= [];
      form[name].push(equals < 0 ? "" : decode(pair.slice(equals + 1)));
    }
  } catch {
    return undefined;
  }
  return form;
}

// URLSearchParams would pass a bad escape through, where backends disagree.
function decode(text: string): string {
  return decodeURIComponent(text.replaceAll("+", " "));
}
