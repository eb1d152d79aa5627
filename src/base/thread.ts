import { Worker, type WorkerOptions } from "node:worker_threads";
import { codeOf } from "./errors.js";

/** The thread gets none of the process's flags: some, such as --input-type, would keep it from starting. */
export function startThread(file: URL, options: WorkerOptions): Worker {
  return new Worker(file, { ...options, execArgv: [] });
}

/** True where a bundler has left the thread's file behind. The work is then done on the main thread. */
export function isMissingThreadFile(error: unknown): boolean {
  return codeOf(error)?.endsWith("MODULE_NOT_FOUND") ?? false;
}
