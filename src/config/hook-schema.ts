import * as v from "valibot";
import { listOf, oneOf, table, text } from "./fields.ts";

const templates = <T extends v.GenericSchema>(item: T) =>
  v.exactOptional(v.pipe(listOf(item), v.nonEmpty("expected at least one")));

const reference = v.pipe(
  text,
  v.regex(/^(\/|\{|https?:\/\/)/, 'expected a path that starts with "/", or a URL'),
);

export const hookSchema = table({
  scheme: oneOf(["standard", "svix", "github", "stripe", "shopify", "qstash"]),
  secret: v.pipe(
    text,
    v.regex(/^(?!whsec_)[A-Za-z_]\w*$/, "expected the name of a binding, not the secret itself"),
  ),
  events: templates(text),
  purge: v.pipe(
    table({
      namespace: v.exactOptional(text),
      groups: templates(text),
      urls: templates(reference),
      prefixes: templates(reference),
      all: v.exactOptional(v.boolean()),
      soft: v.exactOptional(v.boolean()),
    }),
    v.check(
      ({ namespace, groups, urls, prefixes, all }) =>
        Boolean(all ? !namespace : (namespace ?? groups ?? urls ?? prefixes)),
      "expected namespace, groups, urls or prefixes, or else all",
    ),
  ),
});
