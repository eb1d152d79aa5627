/** A match has three outcomes, in this order. An allow needs YES; a deny fires on DOUBT too. */
export type Outcome = typeof NO | typeof DOUBT | typeof YES;

export const NO = 0;
export const DOUBT = 1;
export const YES = 2;

export function outcomeOf(holds: boolean): Outcome {
  return holds ? YES : NO;
}

export function negate(outcome: Outcome): Outcome {
  return outcome === DOUBT ? DOUBT : outcome === YES ? NO : YES;
}

export function higher(a: Outcome, b: Outcome): Outcome {
  return a > b ? a : b;
}

export function lower(a: Outcome, b: Outcome): Outcome {
  return a < b ? a : b;
}

/** The best outcome of any item; NO if there are none. */
export function highest<Item>(items: Iterable<Item>, match: (item: Item) => Outcome): Outcome {
  let best: Outcome = NO;
  for (const item of items) {
    best = higher(best, match(item));
    if (best === YES) break;
  }
  return best;
}

/** The outcome that all items share, else DOUBT; NO if there are none. */
export function unanimous<Item>(items: Iterable<Item>, match: (item: Item) => Outcome): Outcome {
  let shared: Outcome | undefined;
  for (const item of items) {
    const outcome = match(item);
    if (shared !== undefined && shared !== outcome) return DOUBT;
    shared = outcome;
  }
  return shared ?? NO;
}
