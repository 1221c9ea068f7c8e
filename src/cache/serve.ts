// The way of a read, top to bottom: lease, lookup, hit, stale hit, follow, lead, or fill alone.

import { type Answer, answer } from "../http/cache-status.ts";
import { readableAcrossOrigins } from "../http/cors.ts";
import { problem } from "../http/problem.ts";
import { usability } from "../http/reuse.ts";
import { MAX_FOLLOWERS } from "../limits.ts";
import { StoreError } from "../store/store.ts";
import type { Eventual } from "../util/eventual.ts";
import { claimAlone, fingerprint, flightId } from "./claim.ts";
import { accept, canShare, hit, isHit, lead, refresh, type Served } from "./collapse.ts";
import { canAnswer, deliver, pass, secondsLeft } from "./deliver.ts";
import type { Engine } from "./engine.ts";
import { fill, forwardReason } from "./fill.ts";
import type { Flight } from "./flights.ts";
import { lookup, type Recalled, recall, underLease } from "./lookup.ts";
import { asksForLess } from "./question.ts";
import type { Read } from "./read.ts";
import { rescue } from "./rescue.ts";
import type { Found } from "./resolve.ts";
import { ownScope } from "./scopes.ts";

/** Leaders that one request will wait for before it goes by itself. */
const MAX_TURNS = 3;

/** Answers a read. Rejects only with a `SourceError`: without Redis, the read goes to its source. */
export function serve(engine: Engine, read: Read): Eventual<Served> {
  const now = Date.now();
  const recalled = recall(engine, read, now);
  const { held, fresh } = recalled;
  if (held && fresh && underLease(engine, read, held, now) && canAnswer(held, read, now)) {
    return hit(read, { held, source: "memory" }, now);
  }
  engine.purger.nudge(read.defer);
  return engine.store.admits(read.defer) ? consult(engine, read, recalled) : withoutRedis(read);
}

async function consult(engine: Engine, read: Read, recalled: Recalled): Promise<Served> {
  try {
    const found = await lookup(engine, read, recalled);
    const now = Date.now();
    if (found.match && isHit(read, found, now)) return hit(read, found.match, now);
    return await survivingTheClient(read, miss(engine, read, found));
  } catch (error) {
    if (error instanceof StoreError) return withoutRedis(read, error.refused ? "redis-refused" : undefined);
    throw error;
  }
}

async function miss(engine: Engine, read: Read, first: Found): Promise<Served> {
  const { flights } = engine;
  let found = first;
  let spent: Flight | undefined;
  let overdue = 0;
  for (let turn = 0; turn < MAX_TURNS; turn++) {
    if (turn > 0) found = await lookup(engine, read, recall(engine, read, Date.now()));
    if (found.match && isHit(read, found, Date.now())) return hit(read, found.match, Date.now());
    const stale = staleHit(engine, read, found);
    if (stale) return stale;
    if (read.wishes.has("only-if-cached")) return notCached(read);

    const id = flightId(read, found);
    if (flights.passes(id, () => fingerprint(engine, read, found.reading.values))) {
      if (asksForLess(read) && !found.match) return pass(read, forwardReason(read, found), "uncacheable");
      break;
    }
    if (!canShare(read, found)) break;
    const flight = flights.find(id, found.reading);
    if (!flight || flight === spent) {
      const led = await lead(engine, read, found, { patient: true, overdue });
      if (led) return led;
      break;
    }

    if (flight.landing.waiting >= MAX_FOLLOWERS)
      return pass(read, forwardReason(read, found), "too-many-waiting");
    const landing = await flight.follow();
    if (landing) spent = flight;
    else overdue++;
    if (landing?.kind === "entry") {
      const shared = await accept(engine, read, found, landing);
      if (shared) return shared;
    } else if (landing?.kind === "failed" || landing?.kind === "unshareable") {
      const rescued = landing.kind === "failed" && (await rescue(engine, read, found, landing));
      if (rescued) return rescued;
      break;
    }
  }
  return fill(engine, read, await claimAlone(engine, read, found));
}

/** Serves an entry in its stale window, or after a soft purge, and sees that one refresh runs. */
function staleHit(engine: Engine, read: Read, found: Found): Answer | undefined {
  const now = Date.now();
  if (!found.match || !canAnswer(found.match.held, read, now)) return undefined;
  const { held, soft, source } = found.match;
  const state = usability(held.entry.terms, read.wishes, now);
  if (state !== "refresh" && !(soft && state === "fresh")) return undefined;
  if (!read.source.inline) read.defer(refresh(engine, read, found));
  // An inline source cannot run in the background: one request waits for the refresh, and the rest do not.
  else if (!engine.flights.find(flightId(read, found), found.reading)) return undefined;
  const ttl = Math.min(0, secondsLeft(held.entry, now));
  const detail = soft ? "soft-purged" : "stale-while-revalidate";
  return deliver(held, read, { outcome: "stale", source, ttl, detail }, now);
}

/** Others may be waiting on this work, so a client that leaves must not cancel it. */
function survivingTheClient<T>(read: Read, work: Promise<T>): Promise<T> {
  read.defer(Promise.allSettled([work]));
  return work;
}

function notCached({ conditions }: Read): Answer {
  const response = problem(504, "The request says only-if-cached, and there is no entry to serve.");
  return answer(readableAcrossOrigins(response, conditions), {
    outcome: "pass",
    source: "memory",
    fwd: "miss",
    detail: "only-if-cached",
  });
}

function withoutRedis(read: Read, detail = "redis-unavailable"): Eventual<Answer> {
  return read.wishes.has("only-if-cached") ? notCached(read) : pass(read, "bypass", detail);
}

/** Passes on a read with `If-Match`. A 412 disproves the entry whose tag it may have had from us. */
export async function passPrecondition(engine: Engine, read: Read): Promise<Answer> {
  const passed = await pass(read, "bypass", "precondition");
  if (passed.response.status === 412) await engine.purger.clear([ownScope(read.subject)], read.defer);
  return passed;
}
