// Takes a fill's stamps, and settles which isolate asks the origin.

import { GRACE_MS, type Policy } from "../http/terms.ts";
import { STAMPS_PER_FILL } from "../limits.ts";
import { alreadyLogged } from "../store/breaker.ts";
import type { Reading } from "../store/shared-reads.ts";
import { runOne, Trip } from "../store/store.ts";
import { digest } from "../util/bytes.ts";
import { sleep } from "../util/time.ts";
import type { Engine } from "./engine.ts";
import { type Flight, PASS_MS } from "./flights.ts";
import { entryKeys } from "./place.ts";
import type { Read } from "./read.ts";
import { type Found, lookupInRedis, resolve } from "./resolve.ts";
import { hasManyGroups, scopesOf } from "./scopes.ts";
import type { Tokens, Values } from "./stamps.ts";

/** Round trips spent waiting for another isolate. With the rest of a request's, they stay under 50. */
const MAX_WAIT_TRIPS = 18;
const FIRST_PAUSE_MS = 10;

/** The right to store what the origin says from now on. */
export interface Claim {
  /** The stamps expected on the entry, and the guard, from before the origin is asked. */
  tokens: Tokens;
  found: Found;
  lock?: Lock | undefined;
  /** It waited for another isolate's origin call, and not just for a store that was on its way. */
  waited?: boolean;
  /** Another isolate has lately found the answer uncacheable. */
  uncacheable?: boolean;
}

/** A lock in Redis. It only spares the origin: nothing is wrong if two isolates think that they hold it. */
export interface Lock {
  key: string;
  expiresAt: number;
  /** A correction of its value that is on its way, and must land before the release. */
  corrected?: Promise<unknown>;
}

export const expectedLife = ({ ttlMs = 0, staleWhileRevalidateMs = 0, staleIfErrorMs = 0 }: Policy): number =>
  ttlMs + Math.max(GRACE_MS, staleWhileRevalidateMs, staleIfErrorMs);

/** Requests with the same flight id can wait for one another. */
export const flightId = (read: Read, { place }: Found): string =>
  digest(read.id, read.exposure, place.wanted[0] ?? "");

/** Changes with any purge that is known beforehand to touch this request. It is the value of a lock. */
export function fingerprint({ keys }: Engine, read: Read, values: Values): string {
  return digest(keys.stamps(scopesOf(read.subject)).map((key) => values.get(key) ?? null)).slice(0, 16);
}

const passValue = (print: string) => `pass:${print}`;

function addStamps({ keys, stamps }: Engine, read: Read, found: Found, trip: Trip) {
  const { values } = found.reading;
  let named = keys.stamps(scopesOf(read.subject, found.hint));
  if (hasManyGroups(found.hint)) {
    const absent = named.filter((key) => !values.get(key));
    named = [...named.filter((key) => values.get(key)), ...absent.slice(0, STAMPS_PER_FILL)];
  }
  const wanted = new Set([...keys.stamps(scopesOf(read.subject)), ...named, keys.guard]);
  return stamps.take(trip, [...wanted], values, expectedLife(read.policy));
}

/** A claim without a lock, for a request that waits for nobody. It costs nothing if the stamps exist. */
export async function claimAlone(engine: Engine, read: Read, found: Found): Promise<Claim> {
  const trip = new Trip();
  const { actual } = addStamps(engine, read, found, trip);
  await trip.send(engine.store);
  return { tokens: actual(), found };
}

/** One round trip: takes the stamps, tries for the lock, and reads the entry again. */
async function bid(engine: Engine, read: Read, found: Found, op: "take" | "swap", ttlMs: number) {
  const { keys, store } = engine;
  const trip = new Trip();
  const { assumed, actual } = addStamps(engine, read, found, trip);
  const key = keys.lock(flightId(read, found));
  const announced = fingerprint(engine, read, assumed);
  const previous = trip.add({ op, key, value: announced, ttlMs });
  const reread = entryKeys(engine, read, found.place);
  const entries = trip.add({ op: "read", keys: reread });
  const expiresAt = Date.now() + ttlMs;
  await trip.send(store);

  const tokens = actual();
  const print = fingerprint(engine, read, tokens);
  const holder = previous();
  const won = holder === null || (op === "swap" && holder !== print);
  const lock: Lock | undefined = won ? { key, expiresAt } : undefined;
  if (lock && print !== announced) {
    lock.corrected = runOne(store, { op: "put", key, value: print, ttlMs }).catch(alreadyLogged);
    read.defer(lock.corrected);
  }
  const values = new Map<string, string | null>([...found.reading.values, ...tokens]);
  for (const [index, entryKey] of reread.entries()) values.set(entryKey, entries()[index] ?? null);
  const reading: Reading = { ...found.reading, values };
  return { tokens, lock, key, holder, print, found: await resolve(engine, read, reading, found.hint) };
}

export interface Contest {
  flight: Flight;
  /** Whether what was found makes asking the origin needless. */
  satisfied(found: Found): boolean;
  /** Whether to wait while another isolate fills. */
  patient: boolean;
}

/**
 * Ends with a claim, whose `found` may already satisfy the request. Undefined: another isolate is at work, and
 * the caller is not patient. A holder whose stamps have since been purged is not waited for.
 */
export async function contend(
  engine: Engine,
  read: Read,
  first: Found,
  contest: Contest,
): Promise<Claim | undefined> {
  const { patienceMs } = contest.flight;
  let claim = await bid(engine, read, first, "take", patienceMs);
  let pauseMs = FIRST_PAUSE_MS;
  for (let trips = 0; trips < MAX_WAIT_TRIPS; trips++) {
    contest.flight.holds(claim.tokens);
    if (claim.lock || claim.holder === passValue(claim.print) || contest.satisfied(claim.found)) break;
    if (!contest.patient && claim.holder === claim.print) return undefined;

    pauseMs = Math.min(pauseMs * 1.6, patienceMs / 6);
    await sleep(pauseMs);
    const found = await lookupInRedis(engine, read, claim.found, [claim.key]);
    trips += found.furtherTrips ?? 0;
    const holder = found.reading.values.get(claim.key) ?? null;
    const print = fingerprint(engine, read, found.reading.values);
    const unchanged = print === claim.print && (holder === print || holder === passValue(print));
    if (unchanged || contest.satisfied(found)) {
      claim = { ...claim, found, holder };
    } else {
      claim = await bid(engine, read, found, holder === null ? "take" : "swap", patienceMs);
      trips += 1 + (claim.found.furtherTrips ?? 0);
    }
  }
  return {
    ...claim,
    waited: pauseMs > 3 * FIRST_PAUSE_MS,
    uncacheable: claim.holder === passValue(claim.print),
  };
}

/**
 * Sends `trip`, ending it with the release of `lock` if there is one. `pass`, a fingerprint, tells other isolates
 * not to queue for a while.
 */
export async function release(
  { store }: Engine,
  trip: Trip,
  lock: Lock | undefined,
  pass?: string,
): Promise<void> {
  await lock?.corrected;
  if (lock && pass) trip.add({ op: "put", key: lock.key, value: passValue(pass), ttlMs: PASS_MS });
  // Once it has expired it may be somebody else's.
  else if (lock && Date.now() < lock.expiresAt) trip.add({ op: "remove", keys: [lock.key] });
  await trip.send(store).catch(alreadyLogged);
}
