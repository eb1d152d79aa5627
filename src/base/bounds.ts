import { getHeapStatistics } from "node:v8";
import { invalidArgument, type SpocpError } from "./errors.js";

export function invalidOption(name: string, wanted: string): SpocpError {
  return invalidArgument(`${name} must be ${wanted}`);
}

export function checkedLimit(name: string, value: number, least: number): number {
  if (value >= least && (Number.isInteger(value) || value === Number.POSITIVE_INFINITY)) return value;
  throw invalidOption(name, `a whole number, ${least} or more`);
}

export function checkedChoice<Choice extends string>(name: string, value: Choice, choices: readonly Choice[]): Choice {
  if (choices.includes(value)) return value;
  throw invalidOption(name, `one of ${choices.join(", ")}`);
}

/** A timer takes anything longer for 1 ms. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function checkDuration(milliseconds: number, name: string): number {
  if (Number.isInteger(milliseconds) && milliseconds > 0 && milliseconds <= LONGEST_TIMER_MS) return milliseconds;
  throw invalidArgument(`${name} must be a whole number of milliseconds from 1 to ${LONGEST_TIMER_MS}`);
}

/** The bytes that a cache may hold: `most`, or that share of the heap if the heap is small, as in a pod. */
export function heapShare({ most, share }: { most: number; share: number }): number {
  return Math.min(most, Math.floor(getHeapStatistics().heap_size_limit * share));
}
