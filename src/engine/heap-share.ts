import { getHeapStatistics } from "node:v8";

/** The bytes that a cache may hold: `most`, or that share of the heap if the heap is small, as in a pod. */
export function heapShare({ most, share }: { most: number; share: number }): number {
  return Math.min(most, Math.floor(getHeapStatistics().heap_size_limit * share));
}
