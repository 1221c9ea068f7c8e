import type { Answer, Report } from "../http/cache-status.ts";
import { type Failure, rescues } from "../http/reuse.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { canAnswer, deliver, secondsLeft } from "./deliver.ts";
import type { Engine } from "./engine.ts";
import { check } from "./lookup.ts";
import type { Read } from "./read.ts";
import type { Found } from "./resolve.ts";
import { standing } from "./stamps.ts";

/** Answers from a stale entry in place of a failure, if its terms allow and it has not been purged since. */
export async function rescue(
  engine: Engine,
  read: Read,
  { match }: Found,
  { failure, status }: { failure: Failure; status?: number },
): Promise<Answer | undefined> {
  if (!match || !canAnswer(match.held, read, Date.now())) return undefined;
  const { held, source } = match;
  if (!rescues(held.entry.terms, failure, read.wishes, Date.now())) return undefined;
  const reading = await check(engine, read, held).catch(alreadyLogged);
  if (!reading || standing(held.entry, reading.values, engine.purger.uncleared) === "purged")
    return undefined;
  const now = Date.now();
  const ttl = secondsLeft(held.entry, now);
  const report: Report = {
    outcome: "stale",
    source,
    fwd: "stale",
    fwdStatus: status,
    ttl,
    detail: "stale-if-error",
  };
  return deliver(held, read, report, now);
}
