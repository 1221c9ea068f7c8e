import * as v from "valibot";
import { duration, fieldName, listOf, table, text } from "./fields.ts";

const path = v.pipe(
  text,
  v.regex(/^\/(?![/\\])[^\s#]*$/, 'expected a path on the origin that starts with "/", such as "/api/me"'),
);

const rule = v.pipe(
  table({
    cookie: v.optional(fieldName),
    header: v.optional(
      v.pipe(
        fieldName,
        v.toLowerCase(),
        v.check((name) => name !== "cookie", "expected cookie = and the cookie's name in its place"),
      ),
    ),
    lookup: v.optional(path),
    user: v.optional(text, "sub"),
    tenant: v.optional(text),
    ttl: v.optional(duration("0s", "1d"), "1m"),
  }),
  v.check(({ cookie, header }) => !cookie !== !header, "expected either cookie or header"),
);

/** Where a credential is, and how to learn who holds it. */
export type IdentityRule = v.InferOutput<typeof rule>;

export const identityField = v.optional(listOf(rule), []);
