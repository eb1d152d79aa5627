const RFC_3339 =
  /^(\d{4}-\d\d-\d\d)[Tt]([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(?:\.(\d{1,18}))?([Zz]|[+-](?:[01]\d|2[0-3]):[0-5]\d)$/;

function split(text: string): { wholeSecondsMs: number; fraction: string } | undefined {
  const [, day, hour, minute, second, fraction = "", offset = ""] = RFC_3339.exec(text) ?? [];
  if (day === undefined) return undefined;
  // Date would roll 30 February over into March.
  if (new Date(day).getUTCDate() !== Number(day.slice(8))) return undefined;
  // Seconds are added apart because Date refuses a leap second.
  const wholeSecondsMs = Date.parse(`${day}T${hour}:${minute}:00${offset.toUpperCase()}`) + Number(second) * 1000;
  return { wholeSecondsMs, fraction };
}

/** Reads strict RFC 3339, which always states its offset. */
export function parseInstant(text: string): Date | undefined {
  const parts = split(text);
  return parts && new Date(parts.wholeSecondsMs + Number(parts.fraction.slice(0, 3).padEnd(3, "0")));
}

/** The same, exactly: in units of 10^-18 seconds. */
export function parseExactInstant(text: string): bigint | undefined {
  const parts = split(text);
  return parts && BigInt(parts.wholeSecondsMs) * 10n ** 15n + BigInt(parts.fraction.padEnd(18, "0"));
}
