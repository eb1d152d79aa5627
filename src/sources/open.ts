import { DirectorySource } from "./directory/source.js";
import type { PolicySource } from "./source.js";

/** The source for a location that a user gave. It is async so that a kind of source can be imported on first use. */
export async function openSource(location: string, stateDir?: string): Promise<PolicySource> {
  return new DirectorySource(location, stateDir);
}
