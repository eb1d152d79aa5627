import { HeapExhausted, HeapGuard, heapLimit, MIB, USABLE_SHARE, UTMOST_SHARE } from "../../base/heap.js";
import { type MemoryUse, Pacer } from "../../base/pacer.js";
import type { Diagnostic } from "../diagnostic.js";
import type { PolicyFile } from "../policy-file.js";
import { estimateFile } from "./estimate.js";

/** What a sidecar holds without any policy. */
const PROGRAM = 20 * MIB;

export interface HeapOptions {
  readonly pacer?: Pacer;
  /** The files of the policy that stays in memory meanwhile. Only a reload has them. */
  readonly serving?: readonly PolicyFile[] | undefined;
}

/** Runs `work` with a pacer that stops it before the heap runs out, and then rejects with what `refuse` makes. */
export async function withinHeap<Result>(
  files: readonly PolicyFile[],
  { pacer = new Pacer(), serving, refuse }: HeapOptions & { refuse(error: Diagnostic): Error },
  work: (pacer: Pacer) => Promise<Result>,
): Promise<Result> {
  const estimateHeld = async (): Promise<number> => PROGRAM + (await estimateAll(serving ?? [], pacer)).kept;
  const guard = new HeapGuard(pacer, estimateHeld, serving === undefined ? UTMOST_SHARE : USABLE_SHARE);
  try {
    return await work(guard);
  } catch (error) {
    if (!(error instanceof HeapExhausted)) throw error;
    throw refuse(tooLarge(await estimateAll(files, pacer), await estimateHeld()));
  } finally {
    guard.close();
  }
}

type Estimate = MemoryUse & { readonly unclosed: string | undefined };

async function estimateAll(files: readonly PolicyFile[], pacer: Pacer): Promise<Estimate> {
  let [kept, step] = [0, 0];
  let unclosed: string | undefined;
  for (const file of new Set(files)) {
    const estimate = await estimateFile(file, pacer);
    kept += estimate.kept;
    step = Math.max(step, estimate.step);
    if (estimate.isUnclosed) unclosed ??= file.path;
  }
  return { kept, step, unclosed };
}

function tooLarge({ kept, step, unclosed }: Estimate, held: number): Diagnostic {
  const limit = heapLimit();
  const rounded = (bytes: number): number => Math.ceil(bytes / MIB / 16) * 16;
  const needed = (held + kept + step) / USABLE_SHARE;
  // The estimate misses some things, such as tests' results. If it says that the policy fits, it is of no use.
  const isKnown = needed > limit;
  const heap = rounded(needed + kept / USABLE_SHARE);
  const beside = held > PROGRAM ? " beside the one that serves" : "";
  const present = `${Math.round(limit / MIB)} MiB`;
  const need = isKnown
    ? `it needs about ${rounded(needed)} MiB of memory${beside}, and the limit is ${present}`
    : `it needs more memory${beside} than the limit of ${present} allows`;
  // The chart gives the heap three quarters of what is left after 64 MiB.
  const settings = `NODE_OPTIONS=--max-old-space-size=${heap}, or resources.limits.memory: ${Math.ceil((heap * 4) / 3) + 64}Mi in the chart`;
  const advice = isKnown
    ? `with room for reloads, that is ${settings}`
    : "raise --max-old-space-size in NODE_OPTIONS, or resources.limits.memory in the chart";
  return {
    severity: "error",
    file: "",
    message: `the policy is too large for the heap: ${need}`,
    suggestion: unclosed ? `a ( is never closed in ${unclosed}; add the missing )` : advice,
  };
}
