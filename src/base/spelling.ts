/** True when the words are the same but for letter case and one added, dropped, changed or swapped letter. */
function isNearMiss(typed: string, known: string): boolean {
  if (Math.abs(typed.length - known.length) > 1) return false;
  const [a, b] = [typed.toLowerCase(), known.toLowerCase()];
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const restAgrees = (skipA: number, skipB: number): boolean => a.slice(at + skipA) === b.slice(at + skipB);
  const swapped = a[at] === b[at + 1] && a[at + 1] === b[at];
  return restAgrees(1, 1) || restAgrees(1, 0) || restAgrees(0, 1) || (swapped && restAgrees(2, 2));
}

export function findNearMiss(typed: string, known: Iterable<string>): string | undefined {
  for (const word of known) if (word !== typed && isNearMiss(typed, word)) return word;
  return undefined;
}

const MAX_LISTED = 20;

/** Advice for a word that is none of the known ones. */
export function suggestFrom(typed: string, known: Iterable<string>): string | undefined {
  const words: string[] = [];
  for (const word of known) {
    if (isNearMiss(typed, word)) return `did you mean ${word}?`;
    if (words.length <= MAX_LISTED) words.push(word);
  }
  return words.length === 0 || words.length > MAX_LISTED ? undefined : `known here: ${words.join(", ")}`;
}
