// What `cached` and `clearGroups` read from a Hono context.

import type { Context, Next } from "hono";
import { routePath } from "hono/route";
import * as v from "valibot";
import { ConfigError } from "../config/error.ts";
import { exactName, listOf, parseFields, text } from "../config/fields.ts";
import { groupList, parametersOf, placeholdersOf } from "../config/route-schema.ts";
import { fillGroups } from "../config/routes.ts";
import { type StorageSettings, storageFields } from "../config/schema.ts";
import { withSecrets } from "../config/secrets.ts";
import type { Many, StorageConfig } from "../config/types.ts";
import { isBound, unbindEtags } from "../http/bound-etags.ts";
import { MAX_LISTED_GROUPS } from "../limits.ts";
import { asName } from "../util/json.ts";
import { backgroundOf, bindings, deferTo, type HostOptions, oncePerEnv } from "./host.ts";
import { librarySignals, REDIS_BINDINGS, sharedEngine } from "./shared-engine.ts";

/** Names, where `{param}` is filled from the path, or a function that returns them. */
export type Groups = Many<string> | ((c: Context) => Many<string>);

export interface MiddlewareOptions extends StorageConfig, HostOptions {
  /**
   * The context variable that holds the namespace, or a function that returns it. Its value must come from a
   * credential that earlier middleware has verified. `"public"`: there is none. Default: `"namespace"`.
   *
   * A list gives several, such as a user and their tenant. The first must be there, and the others may be absent.
   */
  namespace?: Many<string> | ((c: Context) => Many<Name | readonly Name[]>);
}

type Name = string | number | null | undefined;

type Reader = (c: Context) => unknown;

const orFunction = <T extends v.GenericSchema>(schema: T) =>
  v.lazy((input) => (typeof input === "function" ? v.custom<Reader>(() => true) : schema));

/** Groups that a program has built from its data. */
export const exactGroups = v.pipe(
  listOf(exactName),
  v.maxLength(MAX_LISTED_GROUPS, `expected at most ${MAX_LISTED_GROUPS} groups`),
);

export const groupsField = v.optional(orFunction(groupList), []);

export const middlewareFields = {
  ...storageFields,
  env: v.optional(v.custom<object>((value) => typeof value === "object", "expected an object")),
  namespace: v.optional(
    orFunction(
      v.union(
        [text, v.pipe(v.array(text), v.nonEmpty("expected at least one"))],
        "expected a name, a list of names or a function",
      ),
    ),
    "namespace",
  ),
};

/** An object must not pass as "[object Object]", which all users would share. */
function nameOf(value: unknown): string | undefined {
  const name = asName(typeof value === "bigint" ? String(value) : value);
  if (name !== undefined || value === undefined || value === null || value === "") return name;
  throw new ConfigError(`namespace: expected text or a whole number, got a value of type ${typeof value}`);
}

/** The request's namespaces in their places, with undefined for an absent one. None at all if the first is absent. */
export function namespacesOf(c: Context, source: string | string[] | Reader): (string | undefined)[] {
  if (source === "public") return [];
  const values = typeof source === "function" ? source(c) : [source].flat().map((name) => c.get(name));
  const places = [values].flat();
  const names = places.flat().map(nameOf);
  // An empty list in the first place must not move a tenant there, whose users would then share an entry.
  return [places[0]].flat()[0] === undefined || names[0] === undefined ? [] : names;
}

export const present = (names: (string | undefined)[]): string[] => [
  ...new Set(names.filter((name) => name !== undefined)),
];

export function groupsOf(c: Context, source: string[] | Reader): string[] {
  if (typeof source === "function") return parseFields(exactGroups, source(c), "groups()");
  const groups = fillGroups(source, c.req.param());
  if (groups.length === source.length) return groups;
  // Only an optional parameter may be absent. Leaving out any other would make an entry that its purge misses.
  const declared = parametersOf(routePath(c));
  const named = placeholdersOf(source);
  const unknown = named.find((name) => !declared.includes(name));
  if (unknown === undefined) return groups;
  throw new ConfigError(`groups: expected a parameter of this middleware's own path, got "${unknown}"`);
}

/** Hono merges the old response's headers into a new one unless it is unset first. */
export function replaceResponse(c: Context, response: Response): void {
  c.res = undefined;
  c.res = response;
}

/** Runs a write's handler, which must see the ETags in its conditions as its reads gave them to `cached`. */
export function withOwnEtags(c: Context, next: Next): Promise<void> {
  const { raw } = c.req;
  if (![...raw.headers].some(([name, value]) => name.startsWith("if") && isBound(value))) return next();
  const headers = new Headers(raw.headers);
  unbindEtags(headers, true);
  // Hono remembers a body that earlier middleware has read.
  c.req.raw = raw.bodyUsed
    ? new Request(raw.url, { method: raw.method, headers })
    : new Request(raw, { headers });
  return next();
}

/** The engine and the background of each request. */
export function hostOf(options: StorageSettings & { env?: object | undefined }) {
  const engineFor = oncePerEnv(REDIS_BINDINGS, (env) => sharedEngine(env, options));
  return async (c: Context) => {
    const defer = deferTo(() => backgroundOf(c), librarySignals);
    const env = await withSecrets(bindings(options.env ?? c.env), REDIS_BINDINGS, {
      defer,
      log: librarySignals,
    });
    return { engine: engineFor(env), defer };
  };
}
