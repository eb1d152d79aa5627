import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { decodeText } from "../base/text.js";

/** OpenSSL reads no UTF-16, lone CR or indentation, nor two files that were joined with no line end between them. */
export function tidyPem(bytes: Uint8Array): Buffer {
  const lines = decodeText(bytes)
    .split(/\r\n?|\n|(?<=-----)(?=[ \t\ufeff]*-----BEGIN )/)
    .map((line) => line.replace(/^\ufeff/, "").trimEnd());
  // Beside a block that is not indented, one that is may have been set aside, and must not come into force.
  const isAllIndented = !lines.some((line) => line.startsWith("-----BEGIN "));
  return Buffer.from((isAllIndented ? lines.map((line) => line.trimStart()) : lines).join("\n"));
}

/**
 * node:tls passes over certificates that it cannot read, and would then refuse their clients without a word. With
 * `skipsComments`, one with text before its BEGIN counts as commented out, if there is another.
 */
export function readCertificates(pem: Buffer, { skipsComments = false } = {}): X509Certificate[] {
  // Each block starts with the whole of its BEGIN line.
  const blocks = pem.toString().split(/^(?=.*-----BEGIN )/m);
  const certificates = blocks.filter((block) => /^.*-----BEGIN (?:TRUSTED |X509 )?CERTIFICATE-----/.test(block));
  if (certificates.length === 0) throw new Error(describeContent(pem));
  const live = certificates.filter((block) => block.startsWith("-----BEGIN "));
  return (skipsComments && live.length > 0 ? live : certificates).map((block, at) => {
    if (!block.startsWith("-----BEGIN ")) throw new Error(`certificate ${at + 1} has text before its -----BEGIN`);
    try {
      return new X509Certificate(block);
    } catch (cause) {
      throw new Error(`certificate ${at + 1} is cut off or damaged`, { cause });
    }
  });
}

export function readKey(pem: Buffer): KeyObject {
  try {
    return createPrivateKey(pem);
  } catch (cause) {
    if (/^(?:-----BEGIN |Proc-Type: 4,)ENCRYPTED/m.test(pem.toString()))
      throw new Error("it needs a passphrase, which `openssl pkey` can remove", { cause });
    throw new Error(pem.includes("PRIVATE KEY-----") ? "it is cut off or damaged" : describeContent(pem), { cause });
  }
}

/** For a file that lacks the kind of block that is wanted. */
function describeContent(pem: Buffer): string {
  const text = pem.toString();
  if (text.trim() === "") return "it is empty";
  const label = /-----BEGIN ([A-Z\d ]{1,40})-----/.exec(text)?.[1];
  return label ? `its first block is ${label}` : "it has no -----BEGIN line; convert DER, PKCS #12 or base64 to PEM";
}
