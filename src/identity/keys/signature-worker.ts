import { setPriority } from "node:os";
import { parentPort } from "node:worker_threads";
import { generateSigningKey, importPublicKey } from "./keys.js";
import type { SignatureCheck } from "./signature-thread.js";

// Loads the implementation now, and not for the first caller.
generateSigningKey("mldsa87");
try {
  // On a busy core, known callers go first. Only Linux applies this to one thread.
  if (process.platform === "linux") setPriority(10);
} catch {
  // The process already runs at a lower priority, or may not change it.
}

// A throw ends the thread, and with it every waiting check: no answer can be skipped.
parentPort?.on("message", ({ algorithm, key, message, signature }: SignatureCheck) => {
  parentPort?.postMessage(importPublicKey(algorithm, key).verify(message, signature));
});
