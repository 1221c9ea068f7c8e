/** Seconds, or text such as `"500ms"`, `"30s"`, `"5m"`, `"1h"` or `"7d"`. */
export type Duration = number | string;

/** Bytes, or text such as `"512KB"` or `"4MB"`, where a kilobyte is 1024 bytes. */
export type Size = number | string;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const KB = 1024;
export const MB = 1024 * KB;

type Units = [spelling: RegExp, factor: number][];

// A capital M alone is left out: other tools read it as months.
const TIME: Units = [
  [/^(ms|msecs?|milliseconds?)$/i, 1],
  [/^(|s|secs?|seconds?)$/i, SECOND],
  [/^m$/, MINUTE],
  [/^(mins?|minutes?)$/i, MINUTE],
  [/^(h|hrs?|hours?)$/i, HOUR],
  [/^(d|days?)$/i, DAY],
  [/^(w|weeks?)$/i, 7 * DAY],
];

const BYTES: Units = [
  [/^(|b|bytes?)$/i, 1],
  [/^k(i?b)?$/i, KB],
  [/^m(i?b)?$/i, MB],
];

const QUANTITY = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/i;

function measure(value: number | string, units: Units): number | undefined {
  const parts = typeof value === "number" ? ["", String(value)] : QUANTITY.exec(value.trim());
  const [, amount, unit = ""] = parts ?? [];
  const factor = units.find(([spelling]) => spelling.test(unit))?.[1];
  const result = Math.round(Number(amount) * (factor ?? Number.NaN));
  return Number.isSafeInteger(result) && Number(amount) >= 0 ? result : undefined;
}

export const toMilliseconds = (value: Duration) => measure(value, TIME);

export const toBytes = (value: Size) => measure(value, BYTES);
