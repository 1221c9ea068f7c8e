// A value is cached as a response whose body is the value, so that it takes the same way as any other.

import * as v from "valibot";
import type { Engine } from "../cache/engine.ts";
import { beforeOverwrite, overwrite } from "../cache/fill/overwrite.ts";
import { readResponse } from "../cache/fill/response.ts";
import { entryId, NO_DIRECTIVES, policyOf } from "../cache/key/address.ts";
import { ownScope, type PurgedBy } from "../cache/key/scopes.ts";
import { arrive, type CacheRequest, unreachable } from "../cache/request.ts";
import { duration, exactName, parseFields, table } from "../config/fields.ts";
import { lifetimeFields } from "../config/route-schema.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { digest } from "../util/bytes.ts";
import { canonical } from "../util/json.ts";
import type { Defer } from "../util/time.ts";
import type { CacheKey } from "./cache-types.ts";
import { exactGroups } from "./context.ts";
import { deserialize, serialize } from "./serialize.ts";

const schema = table({
  // A namespace that is there but undefined is a user who failed to load, and must not become "everybody".
  namespace: v.exactOptional(exactName),
  ...lifetimeFields,
  groups: v.optional(exactGroups, []),
  fresh: v.optional(v.boolean(), false),
});

export interface ValueKey {
  purgedBy: PurgedBy;
  options: v.InferOutput<typeof schema>;
}

/** Throws a `TypeError` that names the option or the kind of key that is wrong. */
export function valueKeyOf(method: string, key: CacheKey, given: unknown): ValueKey {
  const options = parseFields(schema, given, `${method}: options`, TypeError);
  if (method !== "delete")
    parseFields(duration("0s", "365d"), Object(given).ttl, `${method}: options.ttl`, TypeError);
  if (!key)
    throw new TypeError(`${method}: expected a key of text or a plain object, got ${JSON.stringify(key)}`);
  const { namespace, groups } = options;
  const resource = digest("key", namespace, canonical(key));
  return {
    purgedBy: {
      resource,
      segments: [],
      groups,
      namespaces: namespace === undefined ? [] : [namespace],
      nameable: false,
    },
    options,
  };
}

function toResponse(value: unknown): Response {
  try {
    return new Response(serialize(value));
  } catch (cause) {
    const place = Object(cause).path ? ` at ${Object(cause).path}` : "";
    throw new TypeError(
      `The value cannot be cached${place}: expected plain data, not a class or a function`,
      { cause },
    );
  }
}

export const fromResponse = async <T>(response: Response): Promise<T> => deserialize(await response.text());

export function valueRequest(
  engine: Engine,
  { purgedBy, options }: ValueKey,
  load: () => unknown,
  defer: Defer,
): CacheRequest {
  const ask = async () => {
    const value = await (async () => load())().catch(unreachable);
    return toResponse(value);
  };
  return {
    id: entryId('"value"', purgedBy.resource),
    purgedBy,
    policy: policyOf("user", { ...options, staleIfError: options.staleIfError ?? 0 }),
    credentials: "none",
    leaseMs: 0,
    conditions: new Headers(),
    directives: NO_DIRECTIVES,
    hasOrigin: false,
    upstream: { headers: () => new Headers(), ask, pass: ask },
    method: "GET",
    engine,
    arrival: arrive(engine),
    defer,
  };
}

/** Loads a value and puts it in place of the old one. `cleared`: Redis confirmed that the old one is gone. */
export async function replaceValue(request: CacheRequest): Promise<{ response: Response; cleared: boolean }> {
  const { buffers, purger } = request.engine;
  const permit = await beforeOverwrite(request);
  const askedAt = Date.now();
  const loaded = await request.upstream.pass();
  const reservation = buffers.reserve();
  try {
    const result = await readResponse(request, loaded, { askedAt, reservation });
    const storable = permit && !("reason" in result);
    const stored = storable ? await overwrite(request, permit, result, []).catch(alreadyLogged) : undefined;
    const cleared = stored !== undefined || (await purger.clear([ownScope(request.purgedBy)], request.defer));
    return { response: "reason" in result ? result.response : new Response(result.body), cleared };
  } finally {
    reservation.release();
  }
}
