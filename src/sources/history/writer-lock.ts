// A writer listens on a Unix socket in the state directory. The kernel stops that listening however the process ends,
// and any process that sees the directory can try the socket, whatever its namespaces.
import { randomBytes, randomInt } from "node:crypto";
import { once } from "node:events";
import { access, type FileHandle, mkdir, open, readdir, rm } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { join, resolve } from "node:path";
import { setTimeout } from "node:timers/promises";
import { hasCode, SpocpError } from "../../base/errors.js";

const SOCKET_NAME = /^\.writer-[0-9a-f]{12}$/;
/** The longest folder in which a socket's path fits on every system. Node cuts a longer path short without a word. */
const MAX_FOLDER_BYTES = 80;
const ATTEMPTS = 4;

export interface WriterLock {
  /** Why the lock is not held, where the file system cannot have one. */
  readonly failure?: unknown;
  /** Whether its socket has been removed, as with the directory, so that no other writer would see it. */
  isLost(): Promise<boolean>;
  release(): Promise<void>;
}

/** Makes the directory if need be. Rejects only if another writer has it. */
export async function lockStateDirectory(directory: string): Promise<WriterLock> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const lock = await tryLock(resolve(directory));
    if (lock !== undefined) return lock;
    // Two that start together each see the other, and both step back.
    await setTimeout(randomInt(10, 100));
  }
  const advice = "stop that one first, or give each a state directory of its own";
  throw new SpocpError(
    "state_dir_unusable",
    `cannot keep history in ${directory}: it is in use by another writer; ${advice}`,
  );
}

/** It listens before it looks, so of two writers at least one sees the other. */
async function tryLock(directory: string): Promise<WriterLock | undefined> {
  const own = `.writer-${randomBytes(6).toString("hex")}`;
  const server = createServer((socket) => socket.destroy()).unref();
  let handle: FileHandle | undefined;
  let failure: unknown;
  const release = async (): Promise<void> => {
    // Closing removes the socket by its path, which may lead through the handle.
    await new Promise((closed) => server.close(closed));
    await handle?.close();
  };
  try {
    await mkdir(directory, { recursive: true, mode: 0o700 });
    if (Buffer.byteLength(directory) > MAX_FOLDER_BYTES) handle = await open(directory);
    const folder = handle ? `/proc/self/fd/${handle.fd}` : directory;
    // The listener stays, as a later failure to accept must not end the process.
    server.on("error", (error) => (failure ??= error));
    await once(server.listen({ path: join(folder, own), writableAll: true, exclusive: true }), "listening").catch(
      () => undefined,
    );
    for (const name of await readdir(folder)) {
      if (name === own || !SOCKET_NAME.test(name) || !(await isHeld(join(folder, name)))) continue;
      await release();
      return undefined;
    }
  } catch (error) {
    failure ??= error;
  }
  const isLost = (): Promise<boolean> =>
    access(join(directory, own)).then(
      () => false,
      (error) => hasCode(error, "ENOENT"),
    );
  return { failure, isLost, release };
}

/** Removes a socket whose writer has died. */
async function isHeld(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, "connect");
    return true;
  } catch (error) {
    if (hasCode(error, "ECONNREFUSED")) await rm(path, { force: true }).catch(() => undefined);
    // The queue of a writer that is stopped fills up.
    return hasCode(error, "EAGAIN");
  } finally {
    socket.destroy();
  }
}
