export type JsonObject = Record<string, unknown>;

export const isObject = (value: unknown): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Undefined where `text` is not JSON. */
export function parseJson(text: string | undefined): unknown {
  try {
    return JSON.parse(text ?? "");
  } catch {
    return undefined;
  }
}

const STRINGS = /"[^"\\]*(?:\\.[^"\\]*)*"/g;

/**
 * Whether an object in `text`, which parsed to `value`, has a key twice. Parsers differ on which of the two counts.
 * Outside strings, JSON has one colon for each key as written, and `value` has lost the repeated ones.
 */
export function repeatsKey(text: string, value: unknown): boolean {
  let keys = 0;
  const values = [value];
  for (const one of values) {
    if (typeof one !== "object" || one === null) continue;
    const members = Object.values(one);
    if (!Array.isArray(one)) keys += members.length;
    for (const member of members) values.push(member);
  }
  return text.replace(STRINGS, "").split(":").length - 1 !== keys;
}
