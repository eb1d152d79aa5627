import { readFile } from "node:fs/promises";
import { createSecureContext } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import { messageOf, SpocpError } from "../base/errors.js";
import { readCertificates, readKey, tidyPem } from "./pem.js";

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

async function attempt<Result>(problem: string, step: () => Result | Promise<Result>): Promise<Result> {
  try {
    return await step();
  } catch (cause) {
    throw new SpocpError("invalid_tls", `${problem}: ${messageOf(cause)}`, { cause });
  }
}
