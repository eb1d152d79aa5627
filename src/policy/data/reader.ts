import { HeapExhausted, heapLimit } from "../../base/heap.js";
import { Pacer } from "../../base/pacer.js";
import type { Diagnostic } from "../diagnostic.js";
import { estimateFile, estimatePiece } from "../memory/estimate.js";
import type { PolicyFile } from "../policy-file.js";
import { LARGE_FILE_BYTES, readInPieces } from "./large-file.js";
import { type ReadData, readWhole, validateDocument } from "./validate.js";

/** Reads and validates data files, each once however many epochs share it. */
export class DataReader {
  readonly #read = new Map<PolicyFile, ReadData>();
  readonly #pacer: Pacer;

  constructor(pacer = new Pacer()) {
    this.#pacer = pacer;
  }

  async read(file: PolicyFile): Promise<ReadData> {
    if (this.#pacer.isDue()) await this.#pacer.pause();
    const data =
      this.#read.get(file) ?? (file.bytes.length < LARGE_FILE_BYTES ? readWhole(file) : await this.#readLarge(file));
    this.#read.set(file, data);
    return data;
  }

  /** The file's own errors come with their lines. What is found later, such as a conflict, names just the file. */
  async #readLarge(file: PolicyFile): Promise<ReadData> {
    // The thread has a heap of its own, and a pod has no memory to let it find out that this is far too small.
    if ((await estimateFile(file, this.#pacer)).step > 2 * heapLimit()) throw new HeapExhausted();
    const pieces = await readInPieces(file);
    const diagnostics: Diagnostic[] = [...pieces.diagnostics];
    const documents: ReadData["documents"][number][] = [];
    for (const text of pieces.texts) {
      await this.#pacer.reserve(text.length, () => estimatePiece(text));
      const document = { value: JSON.parse(text), placeOf: () => ({ file: file.path }) };
      documents.push({ document, section: validateDocument(document, diagnostics) });
      if (this.#pacer.isDue()) await this.#pacer.pause();
    }
    return { documents, diagnostics, isWhole: diagnostics.length === 0 };
  }
}
