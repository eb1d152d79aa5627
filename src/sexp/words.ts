/** V8 copies a slice of up to this length. A longer one points into its text, which the table would keep alive. */
const LONGEST_SHARED = 12;
const SLOTS = 1024;

const recent: string[] = new Array(SLOTS).fill("");

/**
 * `text.slice(start, end)`, but a short word that came up lately is given again instead of a new copy. A large policy
 * says `http` and `GET` in every rule, and the garbage collector has to visit each copy.
 */
export function wordAt(text: string, start: number, end: number): string {
  if (end - start > LONGEST_SHARED) return text.slice(start, end);
  let slot = 0;
  for (let at = start; at < end; at++) slot = (slot * 31 + text.charCodeAt(at)) & (SLOTS - 1);
  const known = recent[slot] ?? "";
  let isSame = known.length === end - start;
  for (let at = start; isSame && at < end; at++) isSame = text.charCodeAt(at) === known.charCodeAt(at - start);
  if (isSame) return known;
  const word = text.slice(start, end);
  recent[slot] = word;
  return word;
}
