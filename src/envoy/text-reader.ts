import { BinaryReader } from "@bufbuild/protobuf/wire";

/** Protobuf strings are UTF-8. The default decoder turns each stray byte into U+FFFD, making different values equal. */
const strictUtf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const NOT_ASCII = /[\x80-\xff]/g;
/** A larger message is mostly a body, which may never be read as text. */
const MAX_SHARED_BYTES = 32 * 1024;

/** A check is some forty short ASCII strings. Cutting them from one string is far cheaper than decoding each. */
export class TextReader extends BinaryReader {
  readonly #bytes: Buffer;
  readonly #latin1: string;
  /** No byte between the last string and this offset is outside ASCII. */
  #asciiUntil = 0;

  constructor(bytes: Uint8Array) {
    super(bytes);
    this.#bytes = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
    this.#latin1 = this.#bytes.toString("latin1", 0, MAX_SHARED_BYTES);
  }

  override string(): string {
    const length = this.uint32();
    const start = this.pos;
    this.pos += length;
    if (this.pos > this.len) throw new RangeError("a string runs past the end of the message");
    if (this.pos > this.#asciiUntil) {
      NOT_ASCII.lastIndex = start;
      this.#asciiUntil = NOT_ASCII.test(this.#latin1) ? NOT_ASCII.lastIndex - 1 : this.#latin1.length;
    }
    return this.pos <= this.#asciiUntil
      ? this.#latin1.slice(start, this.pos)
      : strictUtf8.decode(this.#bytes.subarray(start, this.pos));
  }
}
