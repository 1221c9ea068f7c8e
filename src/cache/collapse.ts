// One fill for many requests: a leader does the work, and followers wait for it.
import type { Answer } from "../http/cache-status.ts";
import { usability } from "../http/reuse.ts";
import { wantedVariants } from "../http/vary.ts";
import { Trip } from "../store/store.ts";
import { discard } from "../util/collect.ts";
import { tick } from "../util/time.ts";
import { type Claim, contend, flightId, release } from "./claim.ts";
import { canAnswer, deliver, secondsLeft } from "./deliver.ts";
import type { Engine } from "./engine.ts";
import { fill, forwardReason } from "./fill.ts";
import type { Landing } from "./flights.ts";
import type { Held } from "./held.ts";
import { check } from "./lookup.ts";
import { suits } from "./place.ts";
import { logUnattended, type Read } from "./read.ts";
import type { Found, Match } from "./resolve.ts";
import { standing } from "./stamps.ts";

const servable = (held: Held, read: Read, now: number) =>
  usability(held.entry.terms, read.wishes, now) === "fresh" && canAnswer(held, read, now);

/** Whether `found` answers the request with no more ado. */
export const isHit = (read: Read, { match }: Found, now: number): boolean =>
  match !== undefined && !match.soft && servable(match.held, read, now);

/** Whether another request's answer could ever serve this one, so that waiting for it makes sense. */
export function canShare(read: Read, { match }: Found): boolean {
  if (read.policy.etagOnly || read.wishes.has("no-cache") || read.wishes.get("max-age") === "0") return false;
  const entry = match?.held.entry;
  return !entry || entry.terms.refreshBy > entry.askedAt;
}

/**
 * Leads a flight. Answers from the origin, or from what another isolate has stored meanwhile. Undefined if another
 * isolate is filling and `patient` is false. Each `overdue` leader before this one doubles its time, since the origin
 * may just be slow.
 */
export async function lead(
  engine: Engine,
  read: Read,
  found: Found,
  { patient, overdue = 0 }: { patient: boolean; overdue?: number },
): Promise<Served | undefined> {
  const { flights } = engine;
  const flight = flights.begin(flightId(read, found), engine.settings.collapseTimeout * 2 ** overdue);
  const satisfied = (latest: Found) => isHit(read, latest, Date.now()) || !canShare(read, latest);
  let claim: Claim | undefined;
  try {
    claim = await contend(engine, read, found, { flight, satisfied, patient });
  } finally {
    if (!claim) flights.end(flight);
  }
  if (!claim) return undefined;
  const { match, reading, place } = claim.found;
  if (!match || !isHit(read, claim.found, Date.now())) {
    // Followers must not queue behind an answer that is already known to be of no use to them.
    if (patient && (claim.uncacheable || !canShare(read, claim.found))) {
      flights.land(flight, { kind: "unshareable" });
      flights.end(flight);
      return fill(engine, read, claim);
    }
    flight.holds(claim.tokens);
    flight.prolong();
    return fill(engine, read, claim, flight);
  }

  const { held } = match;
  const vary = place.guide?.vary ?? [];
  const readyAt = claim.waited ? tick() : 0;
  flights.land(flight, { kind: "entry", held, vary, asOf: reading.sentTick, readyAt });
  flights.end(flight);
  read.defer(release(engine, new Trip(), claim.lock));
  return claim.waited ? collapsed(read, found, held) : hit(read, match, Date.now());
}

/** The read for the whole response, with no client to answer. */
const unattended = (read: Read): Read => ({
  ...read,
  conditions: new Headers(),
  label: { ...read.label, method: read.label.method === "HEAD" ? "GET" : read.label.method },
  unattended: true,
});

/** Renews an entry while it is served stale. At most one such refresh runs, across all isolates. */
export async function refresh(engine: Engine, read: Read, found: Found): Promise<void> {
  if (engine.flights.find(flightId(read, found), found.reading)) return;
  try {
    const result = await lead(engine, unattended(read), found, { patient: false });
    if (result) discard(result.response.body);
  } catch (error) {
    logUnattended(engine, "refresh", error);
  }
}

/** A follower's answer from its leader's entry, if that is its variant, and fresh, and current for it. */
export async function accept(
  engine: Engine,
  read: Read,
  found: Found,
  { held, vary, asOf, readyAt }: Extract<Landing, { kind: "entry" }>,
): Promise<Served | undefined> {
  const { entry } = held;
  const { uncleared } = read.arrival;
  const wanted = vary.length > 0 ? wantedVariants(vary, read.source.headers()) : [];
  // An origin slower than its own max-age would otherwise never be shared.
  const judgedAt = read.arrival.tick < readyAt ? Math.max(read.arrival.at, entry.terms.bornAt) : Date.now();
  if (!suits(entry, read, { vary, wanted }, judgedAt) || !servable(held, read, judgedAt)) return undefined;
  const proven =
    (read.arrival.tick < asOf && uncleared.size === 0) ||
    standing(entry, found.reading.values, uncleared) === "current" ||
    standing(entry, (await check(engine, read, held)).values, uncleared) === "current";
  if (!proven) return undefined;
  // The leader's client may have had its answer, and asked again while the entry was being sealed.
  return read.arrival.tick > readyAt
    ? hit(read, { held, source: "memory" }, Date.now())
    : collapsed(read, found, held);
}

/** An answer, and on a fresh hit the entry that it came from. */
export interface Served extends Answer {
  held?: Held;
}

export function hit(read: Read, { held, source }: Omit<Match, "soft">, now: number): Served {
  const ttl = secondsLeft(held.entry, now);
  const { response, report } = deliver(held, read, { outcome: "hit", source, ttl, detail: source }, now);
  return { response, report, held };
}

function collapsed(read: Read, found: Found, held: Held): Answer {
  return deliver(
    held,
    read,
    { outcome: "collapsed", source: "origin", fwd: forwardReason(read, found) },
    Date.now(),
  );
}
