// Finds entries that differ from the origin although nothing purged them.

import { tellsOfResource } from "../http/reuse.ts";
import { MAX_BODY_WAIT_MS } from "../limits.ts";
import { digestBytes } from "../util/bytes.ts";
import { collect, discard } from "../util/collect.ts";
import { sleep } from "../util/time.ts";
import { SECOND } from "../util/units.ts";
import { ageSeconds } from "./deliver.ts";
import type { Engine } from "./engine.ts";
import type { Held } from "./held.ts";
import { check } from "./lookup.ts";
import { wholeQuestion } from "./question.ts";
import { logUnattended, type Read, unreachable } from "./read.ts";
import { ownScope } from "./scopes.ts";
import { standing } from "./stamps.ts";

/** A backend commits first and purges second. This long is given for the purge to arrive. */
const PURGE_LAG_MS = SECOND;

/** Whether the origin's response is other than the entry. Undefined if it tells nothing about the entry. */
export async function differs(
  engine: Engine,
  read: Read,
  { entry }: Held,
  response: Response,
): Promise<boolean | undefined> {
  const { status } = response;
  const telling = tellsOfResource(status);
  if (!telling || status !== entry.status) {
    discard(response.body);
    return telling ? true : undefined;
  }
  const reservation = engine.buffers.reserve();
  try {
    const limits = { maxBytes: engine.settings.maxBodyBytes, waitMs: MAX_BODY_WAIT_MS, reservation };
    const collected = await collect(response, limits).catch(unreachable);
    if ("bytes" in collected) {
      // A body that would not be stored, such as a GraphQL error, is a failure and no change.
      return read.vets?.(collected.bytes) ? undefined : (await digestBytes(collected.bytes)) !== entry.digest;
    }
    discard(collected.stream);
    return collected.overflow === "too-large" ? true : undefined;
  } finally {
    reservation.release();
  }
}

/** The entries whose finding this isolate has reported. */
const reported = new WeakSet<Held>();

/** Whether no purge explains why an entry differs from the origin. If none does, that is reported, once. */
export async function convict(engine: Engine, read: Read, held: Held): Promise<boolean> {
  await sleep(PURGE_LAG_MS);
  const { values } = await check(engine, read, held);
  if (standing(held.entry, values, engine.purger.uncleared) !== "current") return false;
  if (!reported.has(held))
    engine.signals.finding(read.label, held.entry.groups, ageSeconds(held.entry, Date.now()));
  reported.add(held);
  return true;
}

const underAudit = new WeakSet<Held>();

/** Fetches a hit again, and drops its entry if that is wrong. One audit of an entry runs at a time. */
export async function audit(engine: Engine, read: Read, held: Held): Promise<void> {
  if (underAudit.has(held)) return;
  underAudit.add(held);
  try {
    const { method, headers } = wholeQuestion(read);
    const response = await read.source.ask(method, headers);
    const wrong = (await differs(engine, read, held, response)) && (await convict(engine, read, held));
    if (wrong) await engine.purger.purge([ownScope(read.subject)]);
  } catch (error) {
    logUnattended(engine, "audit", error);
  } finally {
    underAudit.delete(held);
  }
}
