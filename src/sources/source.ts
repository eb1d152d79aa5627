import type { Diagnostic } from "../policy/diagnostic.js";
import type { PolicyFile } from "../policy/policy-file.js";
import { applySizeLimits, diagnoseOtherFile, isIgnored, kindOf, opensWithRule } from "./file-kinds.js";

export interface ReadableSource {
  /** What a user calls the file at this path. The empty path is the policy as a whole. */
  nameOf(path: string): string;
  /** The current version. */
  read(): Promise<Snapshot>;
}

/** Where a policy's files come from. It yields whole versions of them, and load.ts does the rest. */
export interface PolicySource extends ReadableSource {
  /** How long to wait before the next poll. */
  readonly pollMs: number;
  /**
   * A new version, if there is one since `read` or the last poll. A rejection is reported, and polling goes on.
   * With `isForced`, the current version counts as new.
   */
  poll(signal: AbortSignal, isForced?: boolean): Promise<Snapshot | undefined>;
}

/** One whole version of a policy's files. */
export interface Snapshot {
  /** In order of their paths. */
  readonly files: readonly PolicyFile[];
  /** What the source found wrong. An error refuses the version. */
  readonly diagnostics: readonly Diagnostic[];
  /** Asked after a polled version has been compiled, well or badly. False drops it unreported. */
  confirm?(): Promise<boolean>;
}

/** Files in memory, by path, under the same rules for names and sizes as those of a directory. */
export function memorySource(contents: ReadonlyMap<string, Uint8Array>): ReadableSource {
  const files: (PolicyFile & { size: number })[] = [];
  const others: Diagnostic[] = [];
  for (const [path, bytes] of [...contents].sort(([a], [b]) => (a < b ? -1 : 1))) {
    if (path.split("/").some(isIgnored)) continue;
    const kind = kindOf(path);
    if (kind === "other") others.push(diagnoseOtherFile(path, opensWithRule(bytes)));
    else files.push({ path, kind, bytes, size: bytes.length });
  }
  const { fitting, errors } = applySizeLimits(files);
  return { nameOf: (path) => path, read: async () => ({ files: fitting, diagnostics: [...others, ...errors] }) };
}
