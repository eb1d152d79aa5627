import { diagnoseTests } from "../decision/policy-tests.js";
import { compileSchedule } from "../policy/compile-schedule.js";
import { byPlace, type Diagnostic } from "../policy/diagnostic.js";
import type { PolicyFile } from "../policy/policy-file.js";
import { diagnoseOtherContent, isIgnored, kindOf } from "./directory/file-kinds.js";

/** What `check` would say of a directory that held these files, by name. Nothing is read or fetched. */
export async function vetPolicyFiles(contents: ReadonlyMap<string, Uint8Array>): Promise<readonly Diagnostic[]> {
  const files: PolicyFile[] = [];
  const strays: Diagnostic[] = [];
  for (const [path, bytes] of [...contents].sort(([a], [b]) => (a < b ? -1 : 1))) {
    if (isIgnored(path)) continue;
    const kind = kindOf(path);
    if (kind === "other") strays.push(diagnoseOtherContent(path, bytes));
    else files.push({ path, kind, bytes });
  }
  const { schedule, diagnostics } = await compileSchedule(files, new Date());
  return [...strays, ...diagnostics, ...(schedule ? await diagnoseTests(schedule) : [])].sort(byPlace);
}
