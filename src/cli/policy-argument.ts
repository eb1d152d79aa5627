// Every command takes its policy bare or as --policy.
import { resolve } from "node:path";
import type { Command } from "commander";
import { invalidArgument } from "../base/errors.js";

export interface PolicyFlag {
  readonly policy?: string;
}

export function addPolicyArgument(command: Command, help = "the policy directory"): Command {
  return command.argument("[dir]", help).option("--policy <dir>", "the same as dir");
}

/** The policy that was named in either way, if any. */
export function optionalPolicy(bare: string | undefined, { policy }: PolicyFlag): string | undefined {
  if (bare === undefined || policy === undefined) return bare ?? policy;
  if (bare && policy && resolve(bare) === resolve(policy)) return policy;
  throw invalidArgument(`two policies are named, "${bare}" and --policy "${policy}"; give only one`);
}

export function requiredPolicy(bare: string | undefined, flags: PolicyFlag): string {
  const policy = optionalPolicy(bare, flags);
  if (policy === undefined) throw invalidArgument("name the policy directory, as DIR or with --policy DIR");
  return policy;
}
