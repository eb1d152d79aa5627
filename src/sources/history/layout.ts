// Where things lie in a state directory. Every later release must read this layout: see docs/history.md.

import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { hasCode, SpocpError } from "../../base/errors.js";

/** A question about the past that the state directory cannot answer. */
export class HistoryError extends SpocpError<"not_recorded" | "history_unreadable"> {}

/** The time for which a record counts, in milliseconds: from `start`, up to but not including `end`. */
export interface Span {
  readonly start: number;
  /** Without one, it counts until the next record starts. */
  readonly end: number | undefined;
}

/** The format's version is a folder's name, so that no crash or full disk can leave a store without one. */
const STORE = "history-v1";
/** As long as a time, so that closing a record needs no more room in its folder. */
const OPEN_END = "open".padEnd(20, "-");
const RECORD_NAME = new RegExp(`^(\\d{8}T\\d{6}\\.\\d{3}Z)_(\\d{8}T\\d{6}\\.\\d{3}Z|${OPEN_END})\\.json$`);

export class Layout {
  readonly directory: string;
  readonly records: string;
  readonly blobs: string;

  constructor(directory: string) {
    this.directory = directory;
    this.records = join(directory, STORE, "records");
    this.blobs = join(directory, STORE, "blobs");
  }

  recordPath({ start, end }: Span): string {
    return join(this.records, `${printTime(start)}_${end === undefined ? OPEN_END : printTime(end)}.json`);
  }

  blobPath(sha256: string): string {
    return join(this.blobs, sha256);
  }

  /** Oldest first. Rejects if another format is present, since it may hold records that end ours. */
  async listSpans(): Promise<Span[]> {
    const other = (await namesIn(this.directory)).find((name) => /^history-v\d+$/.test(name) && name !== STORE);
    if (other !== undefined) {
      throw new HistoryError("history_unreadable", `${other} is in a format that this release does not know`);
    }
    const spans: Span[] = [];
    for (const name of await namesIn(this.records)) {
      const [, from, to] = RECORD_NAME.exec(name) ?? [];
      if (from === undefined || to === undefined) continue;
      const span = { start: parseTime(from), end: to === OPEN_END ? undefined : parseTime(to) };
      if (!Number.isNaN(span.start) && !Number.isNaN(span.end)) spans.push(span);
    }
    return spans.sort((a, b) => a.start - b.start);
  }
}

/** A folder that is not there yet is empty. */
export async function namesIn(folder: string): Promise<string[]> {
  try {
    return await readdir(folder);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return [];
    throw error;
  }
}

function printTime(time: number): string {
  return new Date(time).toISOString().replace(/[-:]/g, "");
}

function parseTime(text: string): number {
  return Date.parse(text.replace(/^(....)(..)(..T..)(..)/, "$1-$2-$3:$4:"));
}
