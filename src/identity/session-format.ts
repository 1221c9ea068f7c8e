// The stored answer of an identity lookup: a line that names the format, and then JSON.
import * as v from "valibot";

const FIRST_LINE = "edgestash/1 session\n";

const answerSchema = v.object({
  /** Null: the origin knows nobody by this credential. */
  names: v.nullable(v.object({ user: v.string(), tenants: v.array(v.string()) })),
  /** A digest of the session's first credential. A cookie that renews it inherits this. */
  credential: v.string(),
  /** The cookies that were renewed on the way to this one: see succession.ts. */
  earlier: v.optional(v.array(v.string()), []),
  /** A digest of the other cookies and headers that the lookup was sent. */
  cookies: v.string(),
  /** The lookup set the cookie again, so the app is likely to on every response. */
  rolls: v.optional(v.boolean(), false),
  askedAt: v.number(),
  /** As an entry's. A token is empty if a purge may have overtaken the lookup. */
  stamps: v.array(v.tuple([v.string(), v.string()])),
});

export type LookupAnswer = v.InferOutput<typeof answerSchema>;

export const encodeAnswer = (answer: LookupAnswer): string => FIRST_LINE + JSON.stringify(answer);

/** Undefined for another format, or a damaged value. */
export function decodeAnswer(value: string | null | undefined): LookupAnswer | undefined {
  try {
    return value?.startsWith(FIRST_LINE)
      ? v.parse(answerSchema, JSON.parse(value.slice(FIRST_LINE.length)))
      : undefined;
  } catch {
    return undefined;
  }
}
