import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import type { Pacer } from "../../base/pacer.js";
import { compileSchedule } from "../../policy/compile-schedule.js";
import { byPlace, type Diagnostic, isError, PolicyError } from "../../policy/diagnostic.js";
import { digestOf } from "../../policy/policy-file.js";
import type { Schedule } from "../../policy/schedule.js";
import { type Listing, scanDirectory } from "./scan.js";
import { readSnapshot, type Snapshot } from "./snapshot.js";

export interface LoadedPolicy {
  readonly schedule: Schedule;
  readonly warnings: readonly Diagnostic[];
  /** What it was read from, so that a watcher can tell when that changes. */
  readonly source: PolicySource;
}

export interface PolicySource {
  readonly listing: Listing;
  readonly digest: string;
}

const READ_ATTEMPTS = 40;
const RETRY_MS = 50;

/** Loads one consistent version of a policy directory. Rejects with a PolicyError that holds every error. */
export async function loadPolicyDirectory(directory: string): Promise<LoadedPolicy> {
  for (let attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
    const listing = await scanDirectory(directory);
    const snapshot = await readSnapshot(listing);
    if ((await scanDirectory(directory)).fingerprint === listing.fingerprint) {
      return compileSnapshot(directory, snapshot, { source: { listing, digest: await digestOf(snapshot.files) } });
    }
    await setTimeout(RETRY_MS);
  }
  throw new PolicyError([
    { severity: "error", file: directory, message: "the directory keeps changing while it is read" },
  ]);
}

export async function compileSnapshot(
  directory: string,
  snapshot: Snapshot,
  { source, pacer }: { source: PolicySource; pacer?: Pacer },
): Promise<LoadedPolicy> {
  const { schedule, diagnostics: found } = await compileSchedule(snapshot.files, snapshot.readAt, pacer);
  // A directory that cannot be read has no rules either, which needs no word of its own.
  const isUnreadable = snapshot.files.length === 0 && snapshot.diagnostics.some(isError);
  const diagnostics = [...snapshot.diagnostics, ...(isUnreadable ? [] : found)]
    .sort(byPlace)
    .map((diagnostic) => ({ ...diagnostic, file: join(directory, diagnostic.file) }));
  if (schedule === undefined || diagnostics.some(isError)) throw new PolicyError(diagnostics);
  return { schedule, warnings: diagnostics, source };
}
