import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { type Layout, namesIn } from "./layout.js";
import { digestsIn } from "./record.js";
import { syncIfSupported, TEMP_SUFFIX } from "./staging.js";

/** Removes the records that ended before `cutoff`, oldest first and never the last. True if there were any. */
export async function pruneRecords(layout: Layout, cutoff: number): Promise<boolean> {
  const spans = await layout.listSpans();
  let hasPruned = false;
  for (const [at, span] of spans.entries()) {
    const next = spans[at + 1];
    if (next === undefined || (span.end ?? next.start) >= cutoff) break;
    await rm(layout.recordPath(span), { force: true });
    hasPruned = true;
  }
  if (hasPruned) await syncIfSupported(layout.records);
  return hasPruned;
}

/** Removes temporary files, and blobs that no record names. No record may be in the making meanwhile. */
export async function collectGarbage(layout: Layout): Promise<void> {
  const used = new Set<string>();
  for (const name of await namesIn(layout.records)) {
    const path = join(layout.records, name);
    if (name.endsWith(TEMP_SUFFIX)) await rm(path, { force: true });
    else if (name.endsWith(".json")) for (const digest of digestsIn(await readFile(path, "utf8"))) used.add(digest);
  }
  for (const name of await namesIn(layout.blobs)) {
    const isUnusedBlob = digestsIn(name)[0] === name && !used.has(name);
    if (isUnusedBlob || name.endsWith(TEMP_SUFFIX)) await rm(join(layout.blobs, name), { force: true });
  }
}
