import { createHash } from "node:crypto";
import { TextError } from "./errors.js";
import { decodeOctets, encodeOctets } from "./octets.js";

/** The text of a file saved as UTF-8 or UTF-16, without its byte-order mark. Other bytes stay as raw octets. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = detectEncoding(bytes);
  if (encoding === "utf-8") return decodeOctets(bytes).replace(/^\ufeff/, "");
  const suggestion = "save it as UTF-8";
  if (encoding === "utf-32")
    throw new TextError("invalid_text", "the file is encoded as UTF-32", { offset: 0, suggestion });
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new TextError("invalid_text", "the file starts like UTF-16, but is cut off or damaged", {
      offset: 0,
      suggestion,
    });
  }
}

/** The text in the encoding of a file that `decodeText` has read, with a byte-order mark if that has one. */
export function encodeTextLike(text: string, original: Uint8Array): Buffer {
  const encoding = detectEncoding(original);
  const encode = (part: string): Buffer => {
    if (encoding === "utf-8") return encodeOctets(part);
    return encoding === "utf-16be" ? Buffer.from(part, "utf16le").swap16() : Buffer.from(part, "utf16le");
  };
  const mark = encode("\ufeff");
  const bytes = encode(mark.equals(original.subarray(0, mark.length)) ? `\ufeff${text}` : text);
  if (text === "" || detectEncoding(bytes) === encoding) return bytes;
  throw new TextError("invalid_text", "a zero byte would make the file look like UTF-16", { suggestion: "delete it" });
}

function detectEncoding(bytes: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" | "utf-32" {
  const [first, second, third, fourth] = bytes;
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0 && (second === 0 || second === 0xfe))) {
    return "utf-32";
  }
  // Without a mark, UTF-16 shows by the zero half of its first, ASCII, character.
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

export interface TextFault {
  /** Where in the examined text. */
  readonly index: number;
  readonly message: string;
  readonly suggestion: string;
}

export function findLegacyByte(text: string): TextFault | undefined {
  if (text.isWellFormed()) return undefined;
  const index = text.search(/\p{Surrogate}/u);
  const byte = (text.charCodeAt(index) & 0xff).toString(16).toUpperCase();
  return {
    index,
    message: `byte 0x${byte} is not UTF-8: the file seems to use a legacy code page such as Windows-1252`,
    suggestion: "save it as UTF-8",
  };
}

/** Finds a letter saved as a base and a separate accent. It looks like the usual one, but its bytes differ. */
export function findDecomposed(text: string): TextFault | undefined {
  for (const found of text.matchAll(/[\p{M}\u1161-\u11ff]+/gu)) {
    const index = Math.max(0, found.index - 1);
    const letter = text.slice(index, found.index + found[0].length);
    if (letter.normalize().length >= letter.length) continue;
    const message = `${letter.normalize()} is saved in decomposed form (NFD), so it does not match the usual spelling`;
    return { index, message, suggestion: "type it again, or convert the file to Unicode NFC" };
  }
  return undefined;
}

/** Finds what makes an unquoted word differ from what its author sees, so that a deny would silently miss. */
export function findLookalike(word: string): TextFault | undefined {
  const curly = word.search(/^[‘-‟«»]|[‘-‟«»]$/);
  if (curly >= 0) {
    return { index: curly, message: `${word[curly]} is a curly quote`, suggestion: 'use straight quotes: "' };
  }
  const index = word.search(/(?![\t\n])[\p{Cc}\p{Cf}\ufffd]/u);
  if (index < 0) return undefined;
  const code = (word.codePointAt(index) ?? 0).toString(16).toUpperCase().padStart(4, "0");
  return {
    index,
    message: `U+${code} is an invisible, control or replacement character`,
    suggestion: "delete it, or put the text in double quotes if it is meant",
  };
}

/** Keeps text from a file or a request from steering a terminal. Each UTF-16 unit stays one unit. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Cs}\u2028\u2029]/gu, (found) =>
    found === "\t" ? " " : "\ufffd".repeat(found.length),
  );
}

export function fingerprint(bytes: Uint8Array | string): string {
  return `sha256:${createHash("sha256").update(bytes).digest("hex").slice(0, 16)}`;
}

/** Quoted unless it is one plain word, so that no text can pass for a list or a mapping. */
export function word(text: string): string {
  return /^[^\s,"{}]+$/.test(text) ? text : JSON.stringify(text);
}
