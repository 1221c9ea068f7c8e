// A value is cached as a response whose body is the value, so that it takes the same way as any other.

import * as v from "valibot";
import { entryId, NO_WISHES, policyOf } from "../cache/address.ts";
import { draft } from "../cache/draft.ts";
import type { Engine } from "../cache/engine.ts";
import { beforeOverwrite, overwrite } from "../cache/overwrite.ts";
import { arrive, type Read, unreachable } from "../cache/read.ts";
import { ownScope, type Subject } from "../cache/scopes.ts";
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

export interface Slot {
  subject: Subject;
  options: v.InferOutput<typeof schema>;
}

/** Throws a `TypeError` that names the option or the kind of key that is wrong. */
export function slotOf(method: string, key: CacheKey, given: unknown): Slot {
  const options = parseFields(schema, given, `${method}: options`, TypeError);
  if (method !== "delete")
    parseFields(duration("0s", "365d"), Object(given).ttl, `${method}: options.ttl`, TypeError);
  if (!key)
    throw new TypeError(`${method}: expected a key of text or a plain object, got ${JSON.stringify(key)}`);
  const { namespace, groups } = options;
  const resource = digest("key", namespace, canonical(key));
  return { subject: { resource, segments: [], groups, namespace, nameable: false }, options };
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

export function valueRead(
  engine: Engine,
  { subject, options }: Slot,
  load: () => unknown,
  defer: Defer,
): Read {
  const ask = async () => {
    const value = await (async () => load())().catch(unreachable);
    return toResponse(value);
  };
  return {
    id: entryId('"value"', subject.resource),
    subject,
    policy: policyOf("user", { ...options, staleIfError: options.staleIfError ?? 0 }),
    exposure: "none",
    leaseMs: 0,
    conditions: new Headers(),
    wishes: NO_WISHES,
    hasOrigin: false,
    source: { headers: () => new Headers(), ask, pass: ask },
    label: { method: "GET", path: "", route: null },
    arrival: arrive(engine),
    defer,
  };
}

/** Loads a value and puts it in place of the old one. `cleared`: Redis confirmed that the old one is gone. */
export async function replaceValue(
  engine: Engine,
  read: Read,
): Promise<{ response: Response; cleared: boolean }> {
  const claim = engine.store.admits(read.defer)
    ? await beforeOverwrite(engine, read).catch(alreadyLogged)
    : undefined;
  const askedAt = Date.now();
  const loaded = await read.source.pass();
  const reservation = engine.buffers.reserve();
  try {
    const result = await draft(engine, read, loaded, { askedAt, reservation });
    const storable = claim && !("refusal" in result);
    const stored = storable
      ? await overwrite(engine, read, claim, result, []).catch(alreadyLogged)
      : undefined;
    const cleared = stored !== undefined || (await engine.purger.clear([ownScope(read.subject)], read.defer));
    return { response: new Response(result.body), cleared };
  } finally {
    reservation.release();
  }
}
