export const WEEKDAYS: readonly string[] = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"];

export interface LocalTime {
  readonly date: string;
  readonly time: string;
  readonly weekday: string;
}

/** Reads instants as the wall clock of one time zone shows them. */
export class TimeZone {
  readonly name: string;
  /** Absent for UTC, which spares most processes the cost of loading zone data. */
  readonly #offsets: Intl.DateTimeFormat | undefined;
  #last: { readonly second: number; readonly local: LocalTime } | undefined;

  /** Throws a RangeError for an unknown zone. */
  constructor(name: string) {
    this.name = name;
    if (name !== "UTC")
      this.#offsets = new Intl.DateTimeFormat("en-US", { timeZone: name, timeZoneName: "longOffset" });
  }

  localTime(now: number): LocalTime {
    const second = Math.floor(now / 1000);
    if (this.#last?.second !== second) this.#last = { second, local: this.#compute(second * 1000) };
    return this.#last.local;
  }

  #compute(instant: number): LocalTime {
    const [, sign = "+", hours = "00", minutes = "00"] =
      /([+-])(\d\d):(\d\d)/.exec(this.#offsets?.format(instant) ?? "") ?? [];
    const offsetMinutes = (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes));
    const wall = new Date(instant + offsetMinutes * 60_000);
    const stamp = wall.toISOString().slice(0, 19);
    return {
      date: stamp + (offsetMinutes === 0 ? "Z" : `${sign}${hours}:${minutes}`),
      time: stamp.slice(11),
      weekday: WEEKDAYS[wall.getUTCDay()] ?? "",
    };
  }
}
