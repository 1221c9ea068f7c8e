// What a fill asks its source. A fill would like the whole response in a coding that we can read, and the client may
// have asked for less: a HEAD, a range, a condition. The client's own question is changed only where the answer is
// expected to be stored. If it then is not, the client's question is asked after all.
import { accepts } from "../http/encodings.ts";
import { notModified } from "../http/validators.ts";
import { type Held, storedHeaders } from "./held.ts";
import type { Read } from "./read.ts";
import type { Match } from "./resolve.ts";

const CONDITIONS = ["if-none-match", "if-modified-since", "if-range", "range"];

export interface Question {
  method: string;
  headers: Headers;
  /** The entry that a 304 would confirm. */
  prior?: Held | undefined;
}

/** Whether the client asked for less than the whole response. */
export const asksForLess = ({ label, conditions }: Read): boolean =>
  label.method === "HEAD" || CONDITIONS.some((name) => conditions.has(name));

export const clientsQuestion = ({ label, source }: Read): Question => ({
  method: label.method,
  headers: new Headers(source.headers()),
});

/** The question whose answer any client can be served from. With `match`, the source may answer 304. */
export function wholeQuestion(read: Read, match?: Match): Question {
  const { method, headers } = clientsQuestion(read);
  for (const name of CONDITIONS) headers.delete(name);
  // Only a coding that the client takes, since it gets the answer as it is if that is not stored.
  const gzip = !read.source.inline && accepts(headers.get("accept-encoding"), "gzip");
  if (headers.has("accept-encoding")) headers.set("accept-encoding", gzip ? "gzip" : "identity");
  if (method === "POST") return { method, headers };
  return { method: "GET", headers, prior: addValidators(headers, match) };
}

/** Adds the conditions under which the origin may answer 304, and returns the entry that they are about. */
function addValidators(headers: Headers, match: Match | undefined): Held | undefined {
  if (!match?.held.body || match.held.entry.status !== 200) return undefined;
  const stored = storedHeaders(match.held.entry);
  const etag = stored.get("etag");
  // A purge says that something changed, perhaps within the second that the date names.
  const modified = match.soft ? null : stored.get("last-modified");
  if (etag) headers.set("if-none-match", etag);
  if (modified) headers.set("if-modified-since", modified);
  return etag || modified ? match.held : undefined;
}

/** Whether the source might have answered the client's own question otherwise than with this whole response. */
export function mayAnswerOtherwise(read: Read, status: number, response: Headers): boolean {
  if (read.label.method === "HEAD" || read.conditions.has("range")) return true;
  const comparable = response.has("etag") || response.has("last-modified");
  return comparable && asksForLess(read) && notModified(read.source.headers(), status, response, Date.now());
}
