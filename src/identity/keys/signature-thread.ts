import type { Worker } from "node:worker_threads";
import { isMissingThreadFile, startThread } from "../../base/thread.js";
import type { KeyAlgorithm, PublicKey } from "./keys.js";

export interface SignatureCheck {
  readonly algorithm: KeyAlgorithm;
  readonly key: Uint8Array;
  readonly message: Uint8Array;
  readonly signature: Uint8Array;
}

interface Pending {
  resolve(isValid: boolean): void;
  reject(error: unknown): void;
}

/** One thread of low priority that checks signatures in turn. It keeps the process alive only while it has work. */
export class SignatureThread {
  #running: { readonly worker: Worker; readonly pending: Pending[] } | undefined;
  #isMissing = false;

  async verify(key: PublicKey, message: Uint8Array, signature: Uint8Array): Promise<boolean> {
    if (this.#isMissing) return key.verify(message, signature);
    const { worker, pending } = this.start();
    // Copies, as a small Buffer would take its whole pool along.
    const check: SignatureCheck = {
      algorithm: key.algorithm,
      key: key.bytes,
      message: new Uint8Array(message),
      signature: new Uint8Array(signature),
    };
    worker.postMessage(check);
    worker.ref();
    try {
      return await new Promise((resolve, reject) => pending.push({ resolve, reject }));
    } catch (error) {
      if (this.#isMissing) return key.verify(message, signature);
      throw error;
    }
  }

  start(): { readonly worker: Worker; readonly pending: Pending[] } {
    if (this.#running !== undefined) return this.#running;
    const worker = startThread(new URL("./signature-worker.js", import.meta.url), {
      resourceLimits: { maxYoungGenerationSizeMb: 3 },
    });
    // Answers come in order. Each thread has its own list, so a late one cannot meet another thread's question.
    const pending: Pending[] = [];
    const end = (error: unknown): void => {
      if (this.#running?.worker === worker) this.#running = undefined;
      this.#isMissing ||= isMissingThreadFile(error);
      for (const { reject } of pending.splice(0)) reject(error);
    };
    worker.on("message", (isValid: unknown) => {
      pending.shift()?.resolve(isValid === true);
      if (pending.length === 0) worker.unref();
    });
    worker.on("error", end).on("exit", () => end(new Error("the thread that checks signatures has ended")));
    worker.unref();
    this.#running = { worker, pending };
    return this.#running;
  }
}
