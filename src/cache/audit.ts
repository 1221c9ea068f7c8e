// Finds entries that differ from the origin although nothing purged them.
import { SECOND } from "../config/units.ts";
import { MAX_BODY_WAIT_MS } from "../limits.ts";
import { digestBytes } from "../util/bytes.ts";
import { collect, discard } from "../util/collect.ts";
import { sleep } from "../util/time.ts";
import { ageSeconds } from "./deliver.ts";
import type { Engine } from "./engine.ts";
import type { Held } from "./held.ts";
import { check } from "./lookup.ts";
import { logUnattended, type Read, SourceError } from "./read.ts";
import { ownScope } from "./scopes.ts";
import { standing } from "./stamps.ts";

/** A backend commits first and purges second. This long is given for the purge to arrive. */
const PURGE_LAG_MS = SECOND;

/** Whether the origin's response is other than the entry. Undefined if it tells nothing about the entry. */
export async function differs(
  engine: Engine,
  { entry }: Held,
  response: Response,
): Promise<boolean | undefined> {
  const { status } = response;
  const telling = status < 500 && ![206, 304, 408, 412, 416, 429].includes(status);
  if (!telling || status !== entry.status) {
    discard(response.body);
    return telling ? true : undefined;
  }
  const reservation = engine.buffers.reserve();
  try {
    const limits = { maxBytes: engine.settings.maxBodyBytes, waitMs: MAX_BODY_WAIT_MS, reservation };
    const collected = await collect(response, limits);
    if ("bytes" in collected) return (await digestBytes(collected.bytes)) !== entry.digest;
    discard(collected.stream);
    return collected.overflow === "too-large" ? true : undefined;
  } catch (cause) {
    throw new SourceError("unreachable", cause);
  } finally {
    reservation.release();
  }
}

/** Reports and drops an entry that differs from the origin, unless a purge explains that. True if it did. */
export async function convict(engine: Engine, read: Read, held: Held): Promise<boolean> {
  await sleep(PURGE_LAG_MS);
  const { values } = await check(engine, read, held);
  if (standing(held.entry, values, engine.purger.uncleared) !== "current") return false;
  engine.signals.finding(read.label, held.entry.groups, ageSeconds(held.entry, Date.now()));
  await engine.purger.purge([ownScope(read.subject)]);
  return true;
}

const underAudit = new WeakSet<Held>();

/** Fetches a hit again and compares. One audit of an entry runs at a time. */
export async function audit(engine: Engine, read: Read, held: Held): Promise<void> {
  if (underAudit.has(held)) return;
  underAudit.add(held);
  try {
    const response = await read.source.ask(read.source.headers());
    if (await differs(engine, held, response)) await convict(engine, read, held);
  } catch (error) {
    logUnattended(engine, "audit", error);
  } finally {
    underAudit.delete(held);
  }
}
