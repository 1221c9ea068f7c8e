// Finds entries that differ from the origin although nothing purged them.
import { ageSeconds } from "../cache/deliver.ts";
import type { MemoryEntry } from "../cache/entry/memory-entry.ts";
import { wholeQuestion } from "../cache/fill/question.ts";
import { ownScope } from "../cache/key/scopes.ts";
import { check } from "../cache/lookup/lookup.ts";
import { validity } from "../cache/purge/stamps.ts";
import { type CacheRequest, logBackground, unreachable } from "../cache/request.ts";
import { tellsOfResource } from "../http/reuse.ts";
import { MAX_BODY_WAIT_MS } from "../limits.ts";
import { digestBytes } from "../util/bytes.ts";
import { collect, discard } from "../util/collect.ts";
import { sleep } from "../util/time.ts";
import { SECOND } from "../util/units.ts";
import type { Label, Mismatch, Signals } from "./signals.ts";

/** A request under observation, and where to report on it. */
export interface Observed {
  request: CacheRequest;
  label: Label;
  signals: Signals;
}

/** A backend commits first and purges second. This long is given for the purge to arrive. */
const PURGE_LAG_MS = SECOND;

/** Whether the origin's response is other than the entry. One that tells nothing about the entry is not. */
async function differs(
  { engine, refusalFor }: CacheRequest,
  { record }: MemoryEntry,
  response: Response,
): Promise<boolean> {
  const telling = tellsOfResource(response.status);
  if (!telling || response.status !== record.status) {
    discard(response.body);
    return telling;
  }
  const reservation = engine.buffers.reserve();
  try {
    const limits = { maxBytes: engine.settings.maxBodyBytes, waitMs: MAX_BODY_WAIT_MS, reservation };
    const collected = await collect(response, limits).catch(unreachable);
    // A body that would not be stored, such as a GraphQL error, is a failure and no change.
    if ("bytes" in collected)
      return (
        !refusalFor?.(collected.bytes, response.status) &&
        (await digestBytes(collected.bytes)) !== record.digest
      );
    discard(collected.stream);
    return collected.overflow === "too-large";
  } finally {
    reservation.release();
  }
}

/** The entries whose finding this isolate has reported. */
const reported = new WeakSet<MemoryEntry>();

/** How the entry differs from the origin's `response`, if it does and no purge explains that. It is reported once. */
export async function findMismatch(
  { request, label, signals }: Observed,
  entry: MemoryEntry,
  response: Response,
): Promise<Mismatch | undefined> {
  if (!(await differs(request, entry, response))) return undefined;
  await sleep(PURGE_LAG_MS);
  const { record } = entry;
  const { values } = await check(request, entry);
  if (validity(record, values, request.engine.purger.uncleared) !== "current") return undefined;
  const mismatch = {
    groups: record.groups,
    ageSeconds: ageSeconds(record, Date.now()),
    cachedStatus: record.status,
    originStatus: response.status,
  };
  if (!reported.has(entry)) signals.finding(label, mismatch);
  reported.add(entry);
  return mismatch;
}

const underAudit = new WeakSet<MemoryEntry>();

/** Fetches a hit again, and drops its entry if that is wrong. One audit of an entry runs at a time. */
export async function audit(observed: Observed, entry: MemoryEntry): Promise<void> {
  if (underAudit.has(entry)) return;
  underAudit.add(entry);
  const { engine, upstream, purgedBy } = observed.request;
  try {
    const { method, headers } = wholeQuestion(observed.request);
    if (await findMismatch(observed, entry, await upstream.ask(method, headers)))
      await engine.purger.purge([ownScope(purgedBy)]);
  } catch (error) {
    logBackground(engine, "audit", error);
  } finally {
    underAudit.delete(entry);
  }
}
