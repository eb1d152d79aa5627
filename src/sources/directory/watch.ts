import { sep } from "node:path";
import { setTimeout } from "node:timers/promises";
import { BackgroundPacer } from "../../base/pacer.js";
import { digestOf } from "../../policy/policy-file.js";
import { compileSnapshot, type LoadedPolicy, type PolicySource } from "./load.js";
import { type Listing, scanDirectory } from "./scan.js";
import { readSnapshot } from "./snapshot.js";

interface WatchOptions {
  /** The policy as it was loaded at start-up. */
  readonly loaded: LoadedPolicy;
  readonly signal: AbortSignal;
  onLoad(policy: LoadedPolicy): void | Promise<void>;
  /** The directory changed and cannot be loaded. Called once for each broken version. */
  onError(error: unknown): void;
}

// Polling sees every kind of change on every file system, which change events do not.
const POLL_MS = 200;
/** How long an edit must rest before it counts as finished: half a file may be valid, and lack its denies. */
const QUIET_MS = 1000;
/** The coarsest timestamps in use: a second edit within this time may leave a file's times and size as they were. */
const TIMESTAMP_GRAIN_MS = 2000;

/** Reports each new version of a policy directory, until the signal aborts. It does not keep the process alive. */
export function watchPolicyDirectory(directory: string, options: WatchOptions): void {
  void new Watcher(directory, options).run();
}

class Watcher {
  readonly #directory: string;
  readonly #options: Omit<WatchOptions, "loaded">;
  /** The last version that was reported, good or broken. */
  #reported: PolicySource;
  /** Where the policy lay at the previous poll. */
  #home: string | undefined;
  /** The content is compared too, and not only the files' times, until it has been found the same after this time. */
  #compareContentUntil: number | undefined = performance.now() + TIMESTAMP_GRAIN_MS;

  constructor(directory: string, { loaded, ...options }: WatchOptions) {
    this.#directory = directory;
    this.#options = options;
    this.#reported = loaded.source;
    this.#home = loaded.source.listing.home;
  }

  async run(): Promise<void> {
    while (await this.#wait(POLL_MS)) {
      try {
        await this.#poll();
      } catch (error) {
        this.#options.onError(error);
      }
    }
  }

  async #poll(): Promise<void> {
    const listing = await scanDirectory(this.#directory);
    const seenAt = performance.now();
    const wasSwapped = this.#isPureSwap(listing);
    this.#home = listing.home;
    const looksSame = listing.fingerprint === this.#reported.listing.fingerprint;
    if (looksSame && this.#compareContentUntil === undefined) return;
    const snapshot = await readSnapshot(listing);
    const source = { listing, digest: await digestOf(snapshot.files) };
    if (looksSame && source.digest === this.#reported.digest) {
      if (!snapshot.hasReadError && seenAt > (this.#compareContentUntil ?? 0)) this.#compareContentUntil = undefined;
      return;
    }

    if (!(await this.#staysUnchanged(listing.fingerprint, seenAt))) return;
    // Compiling overlaps the wait, so a large policy takes the longer of the two and not their sum.
    const compiling = compileSnapshot(this.#directory, snapshot, { source, pacer: new BackgroundPacer() });
    const [result] = await Promise.allSettled([compiling]);
    // A swapped link brings a whole version at once, so there is nothing to wait for.
    if (!wasSwapped && !(await this.#staysUnchanged(listing.fingerprint, seenAt + QUIET_MS))) return;
    if (this.#options.signal.aborted) return;
    this.#reported = source;
    this.#compareContentUntil = seenAt + TIMESTAMP_GRAIN_MS;
    if (result.status === "rejected") throw result.reason;
    await this.#options.onLoad(result.value);
  }

  /** True if the link moved since the previous poll, and no file that lies elsewhere was edited meanwhile. */
  #isPureSwap({ home, files }: Listing): boolean {
    if (this.#home === undefined || home === undefined || home === this.#home) return false;
    const known = new Set(this.#reported.listing.files.map(({ stamp }) => stamp));
    return files.every(({ location, stamp }) => location.startsWith(home + sep) || known.has(stamp));
  }

  /** Looks at least once, which also proves that the files were not touched while they were read. */
  async #staysUnchanged(fingerprint: string, until: number): Promise<boolean> {
    for (;;) {
      const remaining = until - performance.now();
      if ((await scanDirectory(this.#directory)).fingerprint !== fingerprint) return false;
      if (remaining <= 0) return true;
      if (!(await this.#wait(Math.min(POLL_MS, remaining)))) return false;
    }
  }

  /** False once the watch has been ended. */
  #wait(milliseconds: number): Promise<boolean> {
    return setTimeout(milliseconds, true, { signal: this.#options.signal, ref: false }).catch(() => false);
  }
}
