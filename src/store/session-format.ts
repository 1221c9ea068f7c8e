// The stored answer of an identity lookup: a line that names the format, and then JSON.
import * as v from "valibot";

const FIRST_LINE = "edgestash/1 session\n";

const sessionSchema = v.object({
  /** Null: the origin knows nobody by this credential. */
  names: v.nullable(v.object({ user: v.string(), tenants: v.array(v.string()) })),
  /** A digest of the credential. One that the lookup itself issued in its place inherits this. */
  credential: v.string(),
  /** A digest of the other cookies that the lookup was sent. */
  cookies: v.string(),
  askedAt: v.number(),
  /** As an entry's. None if a purge may have overtaken the lookup: the names are then only a guess at the next. */
  stamps: v.array(v.tuple([v.string(), v.string()])),
});

export type Session = v.InferOutput<typeof sessionSchema>;

export const encodeSession = (session: Session): string => FIRST_LINE + JSON.stringify(session);

/** Undefined for another format, or a damaged value. */
export function decodeSession(value: string | null | undefined): Session | undefined {
  try {
    return value?.startsWith(FIRST_LINE)
      ? v.parse(sessionSchema, JSON.parse(value.slice(FIRST_LINE.length)))
      : undefined;
  } catch {
    return undefined;
  }
}
