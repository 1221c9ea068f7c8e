// What a placeholder stands for in a changed row.
import { alternativesOf } from "../../config/hook-schema.ts";
import { MAX_VALUE_LENGTH } from "./limits.ts";
import type { Keys } from "./outbox.ts";

/** An array as PostgreSQL writes it, such as `{a,"b c",NULL}`. One that does not start at 1 has its bounds first. */
const ARRAY = /^(?:[-\d:[\]]+=)?(\{.*\})$/s;
const ITEM = /"((?:[^"\\]|\\.)*)"|[^{},"]+/gs;

/**
 * The outbox does not say which columns are arrays, and plain text can look like one. So both are purged: the text,
 * and each item. An item that is null or empty is undefined.
 */
function readingsOf(text: string): (string | undefined)[] {
  const items = [...(ARRAY.exec(text)?.[1] ?? "").matchAll(ITEM)].map(([bare, quoted]) =>
    bare === "NULL" ? undefined : (quoted?.replace(/\\(.)/gs, "$1") ?? bare) || undefined,
  );
  return [text, ...items];
}

/** Each column of `{a|b}` that has a value. `[undefined]` if none has, or if one is unknown and so might. */
export function valuesOf(placeholder: string, keys: Keys): (string | undefined)[] {
  const texts: string[] = [];
  for (const column of alternativesOf(placeholder)) {
    const text = Object.hasOwn(keys, column) ? keys[column] : undefined;
    if (text === undefined || (text ?? "").length > MAX_VALUE_LENGTH) return [undefined];
    if (text) texts.push(text);
  }
  return texts.length > 0 ? texts.flatMap(readingsOf) : [undefined];
}
