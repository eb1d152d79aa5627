// Parsing a large data file takes seconds, so it happens in a thread of its own, and comes back in small pieces.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { LRUCache } from "lru-cache";
import { heapShare } from "../../base/bounds.js";
import { hasCode, messageOf } from "../../base/errors.js";
import { HeapExhausted } from "../../base/heap.js";
import { isMissingThreadFile, startThread } from "../../base/thread.js";
import type { PolicyFile } from "../policy-file.js";
import { cutIntoPieces, type Pieces } from "./pieces.js";

export const LARGE_FILE_BYTES = 32 * 1024;

/** By content, so that an edit of one rule does not wait for all the data to be parsed again. */
const parsed = new LRUCache<string, Pieces>({
  maxSize: heapShare({ most: 32 * 1024 * 1024, share: 1 / 16 }),
  max: 64,
  sizeCalculation: ({ texts }) => texts.reduce((sum, text) => sum + text.length, 1),
});

export async function readInPieces(file: PolicyFile): Promise<Pieces> {
  const key = `${file.path} ${createHash("sha256").update(file.bytes).digest("hex")}`;
  const pieces = parsed.get(key) ?? (await readInThread(file));
  if (pieces.diagnostics.length === 0) parsed.set(key, pieces);
  return pieces;
}

async function readInThread(file: PolicyFile): Promise<Pieces> {
  const worker = startThread(new URL("./large-file-worker.js", import.meta.url), { workerData: file });
  try {
    // The worker posts what `cutIntoPieces` returns.
    const [pieces] = await once(worker, "message");
    return pieces as Pieces;
  } catch (error) {
    if (isMissingThreadFile(error)) return cutIntoPieces(file);
    if (hasCode(error, "ERR_WORKER_OUT_OF_MEMORY")) throw new HeapExhausted();
    return {
      texts: [],
      diagnostics: [{ severity: "error", file: file.path, message: `cannot be parsed: ${messageOf(error)}` }],
    };
  }
}
