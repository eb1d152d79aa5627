import { randomBytes } from "node:crypto";
import { open, readlink, realpath, rename, rm, stat } from "node:fs/promises";
import { basename, dirname, isAbsolute, join, sep } from "node:path";

interface AtomicWriteOptions {
  /** For a file that does not exist yet, before the umask. An existing file keeps its own. */
  readonly mode?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

/**
 * Replaces a file so that a reader, or a crash, finds either all of the old content or all of the new.
 * A symbolic link is followed. The system's errors, such as ENOSPC, are thrown as they are.
 */
export async function writeFileAtomically(
  path: string,
  data: string | Uint8Array,
  { mode = 0o666, signal }: AtomicWriteOptions = {},
): Promise<void> {
  signal?.throwIfAborted();
  const target = await followLinks(path);
  const existing = await stat(target).catch(undefinedIfMissing);
  // Renaming would put a plain file in the place of a device or a pipe.
  if (existing && !existing.isFile()) throw new Error(`${path} is not a regular file`);
  // The leading dot hides it from whoever watches a policy directory.
  const temporary = join(dirname(target), `.${randomBytes(8).toString("hex")}.tmp`);
  const file = await open(temporary, "wx", existing ? 0o600 : mode);
  try {
    try {
      await file.writeFile(data, { signal });
      if (existing) {
        // Only a privileged user may give a file away; anyone else becomes its owner.
        await file.chown(existing.uid, existing.gid).catch(() => undefined);
        await file.chmod(existing.mode & 0o777);
      }
      await file.sync();
    } finally {
      await file.close();
    }
    signal?.throwIfAborted();
    await rename(temporary, target);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => undefined);
    throw error;
  }
  // The file is in place by now, and some systems cannot sync a folder.
  await syncFolder(dirname(target)).catch(() => undefined);
}

/** Also follows a link to a file that does not exist yet. */
async function followLinks(path: string): Promise<string> {
  const real = await realpath(path).catch(undefinedIfMissing);
  if (real !== undefined) return real;
  const folder = await realpath(dirname(path));
  const link = await readlink(path).catch(undefinedIfMissing);
  if (link === undefined) return join(folder, basename(path));
  return followLinks(isAbsolute(link) ? link : folder + sep + link);
}

export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, "r");
  try {
    await folder.sync();
  } finally {
    await folder.close();
  }
}

function undefinedIfMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== "ENOENT") throw error;
  return undefined;
}
