import { invalidArgument } from "../base/errors.js";
import type { Diagnostic } from "../policy/diagnostic.js";
import type { Epoch } from "../policy/epoch.js";
import { Schedule } from "../policy/schedule.js";
import { compileDefinition, copyDefinition, type EpochDefinition, type RetrievalLimits } from "./definition.js";

interface Entry {
  readonly epoch: Epoch;
  readonly warnings: readonly Diagnostic[];
  readonly given: EpochDefinition;
  /** With what it inherited. */
  readonly complete: EpochDefinition;
}

/** Turns the epochs that a program supplies, one by one, into schedules. */
export class SuppliedEpochs {
  readonly #limits: RetrievalLimits;
  readonly #activate: (schedule: Schedule) => void;
  /** By `activeTime`. */
  #entries: readonly Entry[] = [];
  #queue: Promise<unknown> = Promise.resolve();

  constructor(limits: RetrievalLimits, activate: (schedule: Schedule) => void) {
    this.#limits = limits;
    this.#activate = activate;
  }

  /** Takes effect in the order of the calls, however long each takes to compile. */
  add(definition: EpochDefinition): Promise<Pick<Entry, "epoch" | "warnings">> {
    const given = copyDefinition(definition);
    const added = this.#queue.then(() => this.#add(given));
    this.#queue = added.catch(() => undefined);
    return added;
  }

  async #add(given: EpochDefinition): Promise<Entry> {
    const now = Date.now();
    const startOf = ({ epoch }: Entry): number => epoch.activeTime.getTime();
    const started = this.#entries.findLast((entry) => startOf(entry) <= now);
    if (given.activeTime && started?.given.activeTime && given.activeTime < started.given.activeTime) {
      throw invalidArgument(`the epoch ${started.epoch.id} started later, and has taken over`);
    }
    const start = Math.max(now, given.activeTime?.getTime() ?? now);
    const before = this.#entries.filter(
      (entry) => entry === started || (startOf(entry) > now && startOf(entry) < start),
    );
    const added = await this.#compile(given, before.at(-1), now);
    const entries = start > now ? [...before, added] : [added];
    // A pending epoch that inherits must not bring back a key that was just replaced.
    for (const pending of this.#entries.filter((entry) => startOf(entry) > start)) {
      const inherits = !pending.given.providers || !pending.given.settings?.algorithms;
      entries.push(inherits ? await this.#compile(pending.given, entries.at(-1), now) : pending);
    }
    this.#entries = entries;
    const epochs = entries.map(({ epoch }) => epoch);
    this.#activate(new Schedule(epochs, { isTimed: start > now && started === undefined }));
    return added;
  }

  /** The keys are inherited, and with them any ban on their algorithms. */
  async #compile(given: EpochDefinition, previous: Entry | undefined, now: number): Promise<Entry> {
    const algorithms = given.settings?.algorithms ?? previous?.complete.settings?.algorithms;
    const complete = {
      ...given,
      activeTime: given.activeTime ?? new Date(now),
      providers: given.providers ?? previous?.complete.providers,
      settings: { ...given.settings, algorithms },
    };
    return { ...(await compileDefinition(complete, this.#limits)), given, complete };
  }
}
