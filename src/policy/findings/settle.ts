// What becomes of findings: `ignore` accepts them, and `settings.strict` makes errors of the rest.
import { suggestFrom } from "../../base/spelling.js";
import type { PolicyData } from "../data/policy-data.js";
import { type Diagnostic, type Place, placeName, warningAt } from "../diagnostic.js";
import { ABOUT_WHOLE_FILES, FINDING_STAGES, type Stage } from "./codes.js";

/** The finding for an `ignore` that accepted nothing, if this stage is the one that can tell. */
export function unusedIgnore(code: string, place: Place, stage: Stage): Diagnostic[] {
  const known = FINDING_STAGES.get(code);
  if ((known ?? "load") !== stage) return [];
  const message = known ? `there is no ${code} here to ignore` : `no finding has the code ${code}`;
  const suggestion = (known ? undefined : suggestFrom(code, FINDING_STAGES.keys())) ?? "remove it";
  return [warningAt(place, { code: "unused-ignore", message, suggestion })];
}

/** Applies the `ignore`s of data files to what one stage found. A schedule is strict if any of its epochs is. */
export function settleFindings(
  found: readonly Diagnostic[],
  epochs: readonly { readonly data: PolicyData }[],
  stage: Stage,
): Diagnostic[] {
  const all = epochs.flatMap(({ data }) => data.ignores);
  const ignores = [...new Map(all.map((ignore) => [`${ignore.code} ${placeName(ignore.place)}`, ignore])).values()];
  const keyOf = (code = "", { file }: Place): string => (ABOUT_WHOLE_FILES.has(code) ? code : `${code} ${file}`);
  const foundKeys = new Set(found.map((diagnostic) => keyOf(diagnostic.code, diagnostic)));
  const accepted = new Set(ignores.map(({ code, place }) => keyOf(code, place)));
  const unused = ignores.flatMap(({ code, place }) =>
    foundKeys.has(keyOf(code, place)) ? [] : unusedIgnore(code, place, stage),
  );
  const isStrict = epochs.some(({ data }) => data.settings.strict);
  return [...found, ...unused].flatMap((diagnostic) => {
    const { code } = diagnostic;
    if (code === undefined) return diagnostic;
    if (accepted.has(keyOf(code, diagnostic))) return [];
    const isCovered = FINDING_STAGES.get(code) === "load" || FINDING_STAGES.get(code) === "test";
    return isStrict && isCovered ? { ...diagnostic, severity: "error" } : diagnostic;
  });
}
