/**
 * Reads base64 in either alphabet, padded or not. Node's decoder skips what it does not understand, so only text
 * that the bytes encode back to is accepted: no stray characters, mixed alphabets, wrong padding or trailing bits.
 */
export function decodeBase64(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, "base64");
  const urlSafe = bytes.toString("base64url");
  if (text === urlSafe) return bytes;
  const standard = bytes.toString("base64");
  const spellings = [standard, standard.slice(0, urlSafe.length), urlSafe.padEnd(standard.length, "=")];
  return spellings.includes(text) ? bytes : undefined;
}

export function encodeBase64Url(data: Uint8Array | string): string {
  return Buffer.from(data).toString("base64url");
}
