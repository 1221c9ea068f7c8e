type Reviver = (key: string, value: unknown, context?: { source?: string }) => unknown;

export const isInexact = (value: unknown): boolean => Number.isInteger(value) && !Number.isSafeInteger(value);

/** Parses JSON, giving an integer that a double cannot hold as its digits: a rounded id names something else. */
export function parseExact(text: string): unknown {
  const keepDigits: Reviver = (_, value, context) => (isInexact(value) ? (context?.source ?? value) : value);
  return JSON.parse(text, keepDigits);
}

/** Text, or an integer as text. Undefined for anything else, and for empty text. */
export function asName(value: unknown): string | undefined {
  if (Number.isSafeInteger(value)) return String(value);
  return typeof value === "string" && value !== "" ? value : undefined;
}

/**
 * A form of `value` that is the same as JSON whatever the order of its properties, and differs for different
 * values. Throws a `TypeError` for what it cannot tell apart.
 */
export function canonical(value: unknown): unknown {
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (typeof value === "number" || typeof value === "bigint" || value === undefined) {
    return { [typeof value]: String(value) };
  }
  if (value instanceof Date) return { date: String(value.getTime()) };
  if (Array.isArray(value)) return Array.from(value, canonical);
  if (typeof value === "object" && [null, Object.prototype].includes(Object.getPrototypeOf(value))) {
    const entries = Object.entries(value).filter(([, member]) => member !== undefined);
    return {
      object: entries.sort(([a], [b]) => (a < b ? -1 : 1)).map(([key, member]) => [key, canonical(member)]),
    };
  }
  const kind = typeof value === "object" ? value.constructor?.name : typeof value;
  throw new TypeError(`expected text, numbers, dates, lists and plain objects, got a ${kind}`);
}
