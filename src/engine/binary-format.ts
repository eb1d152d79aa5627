import { SpocpError } from "../base/errors.js";
import { decodeOctets } from "../base/octets.js";
import { SexpError } from "../sexp/error.js";
import { readExpression } from "../sexp/reader.js";
import type { Syntax } from "../sexp/syntax.js";

// The magic, a version byte, a rule count, then each rule's length and canonical bytes. Numbers are uint32, little-
// endian.
const MAGIC = Buffer.from("SPOCP");
const VERSION = 1;
const COUNT_OFFSET = MAGIC.length + 1;
const HEADER_BYTES = COUNT_OFFSET + 4;

export function isBinaryRuleFile(bytes: Uint8Array): boolean {
  return MAGIC.equals(bytes.subarray(0, MAGIC.length));
}

/** Yields each rule, or its error. Damage to the file's own structure is thrown. */
export function* readBinaryRules(bytes: Uint8Array): Generator<Syntax | SexpError> {
  const file = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const version = file[MAGIC.length];
  if (version !== undefined && version !== VERSION) {
    throw damaged(`the binary format's version is ${version}, and only ${VERSION} is known`);
  }
  if (file.length < HEADER_BYTES) throw damaged("the binary file is cut off inside its header");
  const count = file.readUint32LE(COUNT_OFFSET);
  let offset = HEADER_BYTES;
  for (let number = 1; number <= count; number++) {
    if (offset + 4 > file.length) throw damaged(`the binary file is cut off before rule ${number} of ${count}`);
    const length = file.readUint32LE(offset);
    const start = offset + 4;
    offset = start + length;
    if (offset > file.length) {
      throw damaged(
        `the binary file is cut off: rule ${number} of ${count} has ${length} bytes, which is past its end`,
      );
    }
    yield readOrFail(decodeOctets(file.subarray(start, offset)));
  }
  if (offset < file.length) throw damaged(`the binary file has ${file.length - offset} bytes after its ${count} rules`);
}

/** Frames rules that are already in canonical form. */
export function writeBinaryRules(rules: readonly Uint8Array[]): Uint8Array {
  const file = Buffer.alloc(rules.reduce((size, rule) => size + 4 + rule.length, HEADER_BYTES));
  file.set(MAGIC);
  file.writeUint8(VERSION, MAGIC.length);
  let offset = file.writeUint32LE(rules.length, COUNT_OFFSET);
  for (const rule of rules) {
    offset = file.writeUint32LE(rule.length, offset);
    file.set(rule, offset);
    offset += rule.length;
  }
  return file;
}

function readOrFail(text: string): Syntax | SexpError {
  try {
    return readExpression(text);
  } catch (error) {
    if (error instanceof SexpError) return error;
    throw error;
  }
}

function damaged(message: string): SpocpError {
  return new SpocpError("invalid_rule_file", message);
}
