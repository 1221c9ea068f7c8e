// What a fill asks its upstream. A fill would like the whole response in a coding that we can read, and the client may
// have asked for less: a HEAD, a range, a condition. The client's own question is changed only where the answer is
// expected to be stored. If it then is not, the client's question is asked after all.

import { accepts } from "../../http/encodings.ts";
import { notModified } from "../../http/validators.ts";
import { type MemoryEntry, storedHeaders } from "../entry/memory-entry.ts";
import type { Lookup } from "../lookup/result.ts";
import { fillId } from "../lookup/slot.ts";
import type { CacheRequest } from "../request.ts";
import { type FillPermit, wasUncacheable } from "./permit.ts";

const CONDITIONS = ["if-none-match", "if-modified-since", "if-range", "range"];

export interface Question {
  method: string;
  headers: Headers;
  /** It asks for the whole response, whatever the client did. */
  whole: boolean;
  /** The entry that a 304 would confirm. */
  revalidates?: MemoryEntry | undefined;
}

export const asksForLess = ({ method, conditions }: CacheRequest): boolean =>
  method === "HEAD" || CONDITIONS.some((name) => conditions.has(name));

function expectsToStore(request: CacheRequest, { found, tokens, uncacheable }: FillPermit): boolean {
  if (found.entry) return true;
  if (uncacheable || wasUncacheable(request, found, tokens)) return false;
  const last = request.engine.lastAnswers.get(fillId(request, found));
  return request.policy.ttlMs !== undefined || found.lastNames !== undefined || last?.kind === "partial";
}

export function questionFor(request: CacheRequest, permit: FillPermit): Question {
  if (expectsToStore(request, permit)) return wholeQuestion(request, permit.found);
  return { method: request.method, headers: new Headers(request.upstream.headers()), whole: false };
}

/** The question whose answer any client can be served from. If `found` has an entry, the upstream may answer 304. */
export function wholeQuestion({ method, upstream }: CacheRequest, found?: Lookup): Question {
  const headers = new Headers(upstream.headers());
  for (const name of CONDITIONS) headers.delete(name);
  // Only a coding that the client takes, since it gets the answer as it is if that is not stored.
  const gzip = accepts(headers.get("accept-encoding"), "gzip");
  if (upstream.inline) headers.delete("accept-encoding");
  else headers.set("accept-encoding", gzip ? "gzip" : "identity");
  if (method === "POST") return { method, headers, whole: true };
  return { method: "GET", headers, whole: true, revalidates: found && addValidators(headers, found) };
}

/** Adds the conditions under which the origin may answer 304, and returns the entry that they are about. */
function addValidators(headers: Headers, found: Lookup): MemoryEntry | undefined {
  if (found.kind !== "stale" || !found.entry.body || found.entry.record.status !== 200) return undefined;
  const stored = storedHeaders(found.entry.record);
  const etag = stored.get("etag");
  // A purge says that something changed, perhaps within the second that the date names.
  const modified = found.softPurged ? null : stored.get("last-modified");
  if (etag) headers.set("if-none-match", etag);
  if (modified) headers.set("if-modified-since", modified);
  return etag || modified ? found.entry : undefined;
}

/** Whether the upstream might have answered the client's own question otherwise than with this whole response. */
export function mayAnswerOtherwise(request: CacheRequest, { status, headers }: Response): boolean {
  if (request.method === "HEAD" || request.conditions.has("range")) return true;
  const comparable = headers.has("etag") || headers.has("last-modified");
  return (
    comparable && asksForLess(request) && notModified(request.upstream.headers(), status, headers, Date.now())
  );
}
