import { diagnoseTests } from "../decision/policy-tests.js";
import { byPlace, PolicyError } from "../policy/diagnostic.js";
import { type LoadedPolicy, loadPolicyDirectory } from "./directory/load.js";

/** An epoch whose tests fail is never activated. Rejects with a PolicyError. */
export async function requirePassingTests({ schedule, warnings }: LoadedPolicy, directory: string): Promise<void> {
  const failures = await diagnoseTests(schedule, directory);
  if (failures.length > 0) throw new PolicyError([...warnings, ...failures].sort(byPlace));
}

export async function loadTestedPolicy(directory: string): Promise<LoadedPolicy> {
  const loaded = await loadPolicyDirectory(directory);
  await requirePassingTests(loaded, directory);
  return loaded;
}
