import * as v from "valibot";
import { isFieldName } from "../http/fields.ts";
import { asName } from "../util/json.ts";
import { toBytes, toMilliseconds } from "../util/units.ts";
import { ConfigError } from "./error.ts";

function quantity(convert: (value: number | string) => number | undefined, form: string) {
  return (min: string, max: string) =>
    v.pipe(
      v.union([v.number(), v.string()], `expected ${form}`),
      v.rawTransform(({ dataset: { value }, addIssue, NEVER }) => {
        const amount = convert(value);
        if (amount !== undefined && amount >= (convert(min) ?? 0) && amount <= (convert(max) ?? 0)) {
          return amount;
        }
        const expected = amount === undefined ? form : `${min} to ${max}`;
        const hint =
          amount === undefined && /\dM$/.test(`${value}`) ? ' ("M" could be minutes or months)' : "";
        addIssue({ message: `expected ${expected}, got ${JSON.stringify(value)}${hint}` });
        return NEVER;
      }),
    );
}

/** A duration within bounds, in milliseconds. */
export const duration = quantity(
  toMilliseconds,
  'seconds or a duration such as "500ms", "30s", "5m", "1h", "7d"',
);

/** A size within bounds, in bytes. */
export const size = quantity(toBytes, 'bytes or a size such as "512KB", "4MB"');

export const text = v.pipe(v.string(), v.trim(), v.nonEmpty("expected text that is not empty"));

/** The name of a header or a cookie. */
export const fieldName = v.pipe(
  text,
  v.check(isFieldName, (issue) => `expected a name without spaces or separators, got ${issue.received}`),
);

/** A name as a purge reads it: never trimmed, or the purge of "a " would miss its entry. */
export const exactName = v.pipe(
  v.unknown(),
  v.transform(asName),
  v.string("expected text that is not empty, or a whole number"),
);

export const share = v.pipe(
  v.number(),
  v.check((value) => value >= 0 && value <= 1, "expected a share from 0 to 1"),
);

export const httpUrl = v.pipe(
  text,
  v.check(
    (value) => /^https?:\/\//i.test(value) && URL.canParse(value),
    "expected an http:// or https:// URL",
  ),
);

/** A list, where a lone item stands for a list of one. */
export const listOf = <T extends v.GenericSchema>(item: T) =>
  v.pipe(
    v.unknown(),
    v.transform((value): unknown[] => (Array.isArray(value) ? value : [value])),
    v.array(item),
  );

/** One of some words, in any case. */
export const oneOf = <const T extends string>(words: T[]) =>
  v.pipe(v.string(), v.trim(), v.toLowerCase(), v.picklist(words));

/** An object with these keys and no others. */
export const table = <T extends v.ObjectEntries>(entries: T) =>
  v.pipe(
    v.custom<unknown>((value) => !Array.isArray(value), "expected a table, got a list"),
    v.strictObject(entries, (issue) => {
      if (issue.expected === "never")
        return `unknown key, expected one of ${Object.keys(entries).join(", ")}`;
      return issue.expected === "Object" ? `expected a table, got ${issue.received}` : "is required";
    }),
  );

/** Parses `input`, or throws an error that names each wrong field by its path below `root`. */
export function parseFields<T extends v.GenericSchema>(
  schema: T,
  input: unknown,
  root: string,
  Failure: new (message: string) => Error = ConfigError,
): v.InferOutput<T> {
  const result = v.safeParse(schema, input, {
    abortPipeEarly: true,
    message: (issue) => `expected ${issue.expected}, got ${issue.received.slice(0, 80)}`,
  });
  if (result.success) return result.output;
  const lines = result.issues.slice(0, 5).map(({ path = [], message }) => {
    const steps = path.map(({ key }) =>
      typeof key === "number" ? `[${key}]` : `.${String(key).slice(0, 80)}`,
    );
    return `${root}${steps.join("")}: ${message}`;
  });
  throw new Failure(lines.join("; "));
}
