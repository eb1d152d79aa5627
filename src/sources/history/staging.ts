import { randomUUID } from "node:crypto";
import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { syncFolder, writeFileAtomically } from "../../base/atomic-file.js";
import { hasCode } from "../../base/errors.js";
import type { Schedule } from "../../policy/schedule.js";
import type { Layout } from "./layout.js";
import { printRecord, type StoredEpoch, sha256Of } from "./record.js";

export const TEMP_SUFFIX = ".tmp";

export async function makeFolders({ records, blobs, directory }: Layout): Promise<void> {
  for (const folder of [records, blobs]) {
    if ((await mkdir(folder, { recursive: true, mode: 0o700 })) === undefined) continue;
    await syncIfSupported(dirname(folder));
    await syncIfSupported(directory);
  }
}

/** Puts all that a record needs on the disk. Returns the record's temporary path: one rename makes it count. */
export async function stageRecord(layout: Layout, { epochs, isTimed }: Schedule): Promise<string> {
  await makeFolders(layout);
  const digests = new Map<Uint8Array, string>();
  const stored: StoredEpoch[] = [];
  for (const { id, freezeTime, activeTime, expiryTime, files } of epochs) {
    const entries: StoredEpoch["files"] = [];
    for (const { path, kind, bytes } of files) {
      const sha256 = digests.get(bytes) ?? (await storeBlob(layout, bytes));
      digests.set(bytes, sha256);
      entries.push({ path, kind, sha256 });
    }
    stored.push({ id, freezeTime, activeTime, expiryTime, files: entries });
  }
  await syncIfSupported(layout.blobs);
  return writeTemporary(layout.records, printRecord({ isTimed, epochs: stored }));
}

async function storeBlob(layout: Layout, bytes: Uint8Array): Promise<string> {
  const sha256 = sha256Of(bytes);
  const path = layout.blobPath(sha256);
  // Compared, not just looked for: a new record must not lean on a damaged blob.
  const present = await readFile(path).catch(() => undefined);
  if (!present?.equals(bytes)) await writeFileAtomically(path, bytes, { mode: 0o600 });
  return sha256;
}

async function writeTemporary(folder: string, content: string): Promise<string> {
  const path = join(folder, randomUUID() + TEMP_SUFFIX);
  try {
    await writeFile(path, content, { flag: "wx", mode: 0o600, flush: true });
    return path;
  } catch (error) {
    await discard(path);
    throw error;
  }
}

/** Never rejects: the next sweep takes what is left. */
export async function discard(temporary: string): Promise<void> {
  await rm(temporary, { force: true }).catch(() => undefined);
}

/** Makes renames survive a power cut, where the file system can. */
export async function syncIfSupported(folder: string): Promise<void> {
  try {
    await syncFolder(folder);
  } catch (error) {
    if (!hasCode(error, "EINVAL", "ENOTSUP", "EISDIR", "EPERM")) throw error;
  }
}
