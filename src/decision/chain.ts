import type { Identity } from "../identity/identity.js";
import { MAX_CHAIN_LINKS } from "../request/situation.js";
import { Refusal } from "./decision.js";

/** The caller first, then each one acted for; the last is the subject. Empty when anonymous. */
export type Chain = readonly Identity[];

export function checkChain(chain: Chain): void {
  if (chain.length < 2) return;
  checkLength(chain.length - 1);
  const repeats = chain.some(
    ({ type, id }, at) => chain.findIndex((other) => other.type === type && other.id === id) < at,
  );
  if (repeats) throw new Refusal("delegation_denied", "the chain names one identity twice");
}

export function checkLength(links: number): void {
  if (links > MAX_CHAIN_LINKS)
    throw new Refusal("delegation_denied", `the chain has more than ${MAX_CHAIN_LINKS} links`);
}
