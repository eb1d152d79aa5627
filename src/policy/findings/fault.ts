import type { Literal } from "../patterns/pattern.js";
import type { Finding } from "./codes.js";

/** A finding in one value. */
export interface Fault extends Finding {
  /** What was probably meant: any one of these. It may have a fault of its own. */
  readonly meant?: readonly Literal[] | undefined;
  /** For a fix that is one of several readings: which, as in "for whole segments". */
  readonly reading?: string;
}

export function onlyText(what: string, more: Pick<Fault, "meant" | "suggestion">): Fault {
  return { code: "foreign-pattern", message: `${what} only as the very text that is written`, ...more };
}

export const REGULAR_EXPRESSION =
  /^\^\D|^\(\?[a-z]+\)|[^.]\.[*+]|^\.[*+]|\\[dws][+*{]|\\\.|\[\^?(?:\w-\w|\\[dws])[^\]]*\]|\][+*{]|\([^()|]+\|[^()]+\)|[)\]*+]\$$/;
