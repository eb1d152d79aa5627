import { pipeline, Readable } from "node:stream";
import { constants, createGunzip } from "node:zlib";

export const MAX_LINE_LENGTH = 1024 * 1024;

type Bytes = AsyncIterable<Uint8Array>;

/** The lines of UTF-8 or UTF-16 text, gzipped or not. A line that is too long to hold comes as undefined. */
export async function* readLines(source: Bytes): AsyncGenerator<string | undefined> {
  let { start, bytes } = await peek(source);
  if (start[0] === 0x1f && start[1] === 0x8b) {
    // A file that is still being written has no end yet. Errors reach the reader through the last stream.
    const unzipped = pipeline(Readable.from(bytes), createGunzip({ finishFlush: constants.Z_SYNC_FLUSH }), () => {});
    ({ start, bytes } = await peek(unzipped));
  }
  const decoder = new TextDecoder(encodingOf(start));
  let pending: string | undefined = "";
  const extend = (text: string): string | undefined =>
    pending === undefined || pending.length + text.length > MAX_LINE_LENGTH ? undefined : pending + text;
  for await (const chunk of bytes) {
    const pieces = decoder.decode(chunk, { stream: true }).split(/[\r\n]/);
    const rest = pieces.pop() ?? "";
    for (const piece of pieces) {
      const line = extend(piece);
      pending = "";
      if (line !== "") yield line;
    }
    pending = extend(rest);
  }
  if (pending !== "") yield pending;
}

function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff || second === 0) return "utf-16le";
  return first === 0xfe || first === 0 ? "utf-16be" : "utf-8";
}

/** At least the first two bytes, if there are as many, and all the bytes still. */
async function peek(source: Bytes): Promise<{ start: Uint8Array; bytes: Bytes }> {
  const iterator = source[Symbol.asyncIterator]();
  let start: Uint8Array = Buffer.alloc(0);
  while (start.length < 2) {
    const { done, value } = await iterator.next();
    if (done) break;
    start = Buffer.concat([start, value]);
  }
  async function* bytes(): Bytes {
    yield start;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { start, bytes: bytes() };
}
