import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

/** Time limits only catch hangs, so they are far longer than a busy machine needs. No test sets a shorter one. */
const PATIENCE_MS = 60_000;

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: "test/support/temp-root.ts",
    // The default leaves a core free, but many tests mostly wait for other processes.
    maxWorkers: Math.min(availableParallelism() + 1, 8),
    testTimeout: 5 * PATIENCE_MS,
    hookTimeout: 5 * PATIENCE_MS,
    expect: { poll: { timeout: PATIENCE_MS, interval: 25 } },
    provide: { patienceMs: PATIENCE_MS },
  },
});
