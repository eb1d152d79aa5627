import { type Command, Option } from "commander";
import { invalidArgument } from "../../base/errors.js";
import type { SidecarOptions } from "../../kubernetes/sidecar.js";

/** The flags that `inject` and `injector` share. */
export interface SidecarFlags {
  readonly image: string;
  readonly classic?: boolean;
  readonly imagePullPolicy?: string;
  readonly imagePullSecret?: readonly string[];
  readonly cpuRequest: string;
  readonly cpuLimit?: string;
  readonly memoryRequest: string;
  readonly memoryLimit: string;
}

/** For a repeatable flag. */
export const collect = (name: string, names: string[] = []): string[] => [...names, name];

export function addSidecarFlags(command: Command): Command {
  const pullPolicy = new Option("--image-pull-policy <policy>", "when the image is pulled");
  return command
    .requiredOption("--image <ref>", "the sidecar's image")
    .option("--classic", "add an ordinary container, for Kubernetes before 1.29")
    .addOption(pullPolicy.choices(["Always", "IfNotPresent", "Never"]))
    .option("--image-pull-secret <name>", "a Secret in the pod's namespace to pull it with; repeatable", collect)
    .option("--cpu-request <quantity>", "the sidecar's CPU request", "50m")
    .option("--cpu-limit <quantity>", "its CPU limit (default: none)")
    .option("--memory-request <quantity>", "its memory request", "128Mi")
    .option("--memory-limit <quantity>", "its memory limit, which also sizes its heap", "256Mi");
}

export async function resolveSidecarOptions(flags: SidecarFlags): Promise<SidecarOptions> {
  // Loaded late, so that other commands do not pay for them.
  const { isObjectName } = await import("../../kubernetes/annotations.js");
  const { checkResources } = await import("../../kubernetes/resources.js");
  const { image, classic = false, imagePullPolicy, imagePullSecret: imagePullSecrets = [] } = flags;
  if (!/^[\w[][\w.:/@[\]-]*$/.test(image)) {
    throw invalidArgument(`--image ${JSON.stringify(image)}: expected NAME:TAG or NAME@DIGEST`);
  }
  const badSecret = imagePullSecrets.find((name) => !isObjectName(name));
  if (badSecret !== undefined) {
    throw invalidArgument(`--image-pull-secret ${JSON.stringify(badSecret)}: not a Secret's name`);
  }
  const resources = {
    "cpu-request": flags.cpuRequest,
    "cpu-limit": flags.cpuLimit || undefined,
    "memory-request": flags.memoryRequest,
    "memory-limit": flags.memoryLimit,
  };
  checkResources(resources, (key) => `--${key}`);
  return { image, classic, imagePullPolicy, imagePullSecrets, resources };
}
