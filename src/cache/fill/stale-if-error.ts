import type { Answer } from "../../http/cache-status.ts";
import { type Failure, servesOnError } from "../../http/reuse.ts";
import { alreadyLogged } from "../../store/breaker.ts";
import { canAnswer, deliver, secondsLeft } from "../deliver.ts";
import { check } from "../lookup/lookup.ts";
import type { Lookup } from "../lookup/result.ts";
import { validity } from "../purge/stamps.ts";
import type { CacheRequest } from "../request.ts";

/** Answers from a stale entry in place of a failure, if it may be and has not been purged since the lookup. */
export async function staleIfError(
  request: CacheRequest,
  found: Lookup,
  { failure, status }: { failure: Failure; status?: number },
): Promise<Answer | undefined> {
  if (found.kind === "miss" || !canAnswer(request, found.entry, Date.now())) return undefined;
  const { entry, tier } = found;
  if (!servesOnError(entry.record.terms, failure, request.directives, Date.now())) return undefined;
  const snapshot = await check(request, entry).catch(alreadyLogged);
  if (!snapshot || validity(entry.record, snapshot.values, request.engine.purger.uncleared) === "purged")
    return undefined;
  const ttl = secondsLeft(entry.record, Date.now());
  return deliver(request, entry, {
    outcome: "stale",
    source: tier,
    fwd: "stale",
    fwdStatus: status,
    ttl,
    detail: "stale-if-error",
  });
}
