import { readFile } from "node:fs/promises";
import type { Diagnostic } from "../../policy/diagnostic.js";
import type { PolicyFile } from "../../policy/policy-file.js";
import { MAX_FILE_BYTES, MAX_TOTAL_BYTES } from "./file-kinds.js";
import { describeFileError, type Listing } from "./scan.js";

/** The content of a policy directory at one moment. */
export interface Snapshot {
  readonly files: readonly PolicyFile[];
  readonly diagnostics: readonly Diagnostic[];
  readonly readAt: Date;
  /** A file could not be read. That may pass with no change to the file, as when descriptors run out. */
  readonly hasReadError: boolean;
}

function inMebibytes(bytes: number): string {
  return `${bytes / 1024 / 1024} MiB`;
}

/** Reads what was listed. It is one version of the policy only if a scan afterwards gives the same fingerprint. */
export async function readSnapshot(listing: Listing): Promise<Snapshot> {
  const files: PolicyFile[] = [];
  const diagnostics = [...listing.diagnostics];
  const fail = (file: string, message: string): void => void diagnostics.push({ severity: "error", file, message });
  const fitting = listing.files.filter(({ kind, size }) => size <= MAX_FILE_BYTES[kind]);
  if (fitting.reduce((total, { size }) => total + size, 0) > MAX_TOTAL_BYTES) {
    fail("", `the policy is larger than the limit of ${inMebibytes(MAX_TOTAL_BYTES)}`);
    return { files, diagnostics, readAt: new Date(), hasReadError: false };
  }
  let hasReadError = false;
  for (const { path, location, kind, size } of listing.files) {
    if (size > MAX_FILE_BYTES[kind]) {
      fail(path, `the file is larger than the limit of ${inMebibytes(MAX_FILE_BYTES[kind])}`);
    } else {
      try {
        files.push({ path, kind, bytes: await readFile(location) });
      } catch (error) {
        fail(path, describeFileError(error));
        hasReadError = true;
      }
    }
  }
  return { files, diagnostics, readAt: new Date(), hasReadError };
}
