import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { createSecureContext } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import { messageOf, SpocpError } from "../sexp/error.js";
import { decodeText } from "../sexp/text-file.js";

interface TlsPaths {
  readonly certFile: string;
  readonly keyFile: string;
  /** The authorities whose client certificates are required. */
  readonly clientCaFile?: string | undefined;
}

/** PEM, under the names that node:tls takes. */
export interface TlsMaterial {
  readonly cert: Buffer;
  readonly key: Buffer;
  readonly ca?: Buffer | undefined;
}

interface TlsWatchOptions {
  /** Told once of each problem, however long it lasts. */
  readonly onError: (error: Error) => void;
  readonly pollMs?: number;
}

/**
 * A certificate and key that follow their files, and stay at the last good pair while those are unusable. The content
 * is polled by path, which also sees Kubernetes swap the link behind a Secret.
 */
export class TlsFiles {
  #current: TlsMaterial;
  #problem: string | undefined;
  #timer: NodeJS.Timeout | undefined;
  readonly #listeners = new Set<(material: TlsMaterial) => void>();

  private constructor(material: TlsMaterial) {
    this.#current = material;
  }

  /** Rejects with `invalid_tls` if the files are unusable now. */
  static async open(paths: TlsPaths, { onError, pollMs = 1000 }: TlsWatchOptions): Promise<TlsFiles> {
    const files = new TlsFiles(await validate(await read(paths), paths));
    files.#timer = setTimeout(async () => {
      await files.#reload(paths, onError);
      files.#timer?.refresh();
    }, pollMs).unref();
    return files;
  }

  get current(): TlsMaterial {
    return this.#current;
  }

  /** Calls `listener` at each change, until the function that it returns is called. */
  subscribe(listener: (material: TlsMaterial) => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  async #reload(paths: TlsPaths, onError: TlsWatchOptions["onError"]): Promise<void> {
    try {
      const material = await read(paths);
      if (!isDeepStrictEqual(material, this.#current)) {
        this.#current = await validate(material, paths);
        for (const listener of this.#listeners) listener(material);
      }
      this.#problem = undefined;
    } catch (error) {
      // Reading, validating and the listeners throw only Errors.
      if (this.#timer !== undefined && messageOf(error) !== this.#problem) onError(error as Error);
      this.#problem = messageOf(error);
    }
  }
}

async function read({ certFile, keyFile, clientCaFile }: TlsPaths): Promise<TlsMaterial> {
  const load = (path: string): Promise<Buffer> =>
    attempt(`cannot read ${path}`, async () => tidyPem(await readFile(path)));
  return {
    cert: await load(certFile),
    key: await load(keyFile),
    ca: clientCaFile === undefined ? undefined : await load(clientCaFile),
  };
}

/** OpenSSL reads no UTF-16, lone CR or indentation, nor two files that were joined with no line end between them. */
function tidyPem(bytes: Uint8Array): Buffer {
  const lines = decodeText(bytes).split(/\r\n?|\n|(?<=-----)(?=[ \t\ufeff]*-----BEGIN )/);
  return Buffer.from(lines.map((line) => line.trim()).join("\n"));
}

async function validate(material: TlsMaterial, { certFile, keyFile, clientCaFile }: TlsPaths): Promise<TlsMaterial> {
  const { cert, key, ca } = material;
  const [leaf] = await attempt(`${certFile} holds no PEM certificate chain`, () =>
    readCertificates(cert, { skipsComments: true }),
  );
  const privateKey = await attempt(`${keyFile} holds no unencrypted PEM key`, () => readKey(key));
  if (!leaf?.checkPrivateKey(privateKey))
    throw new SpocpError(
      "invalid_tls",
      `the key in ${keyFile} does not belong to the first certificate in ${certFile}`,
    );
  if (ca !== undefined) await attempt(`${clientCaFile} is not a list of PEM certificates`, () => readCertificates(ca));
  await attempt(`${certFile} cannot be used for TLS`, () => createSecureContext(material));
  return material;
}

/**
 * node:tls passes over certificates that it cannot read, and would then refuse their clients without a word. With
 * `skipsComments`, one with text before its BEGIN counts as commented out, if there is another.
 */
function readCertificates(pem: Buffer, { skipsComments = false } = {}): X509Certificate[] {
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

function readKey(pem: Buffer): KeyObject {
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

async function attempt<Result>(problem: string, step: () => Result | Promise<Result>): Promise<Result> {
  try {
    return await step();
  } catch (cause) {
    throw new SpocpError("invalid_tls", `${problem}: ${messageOf(cause)}`, { cause });
  }
}
