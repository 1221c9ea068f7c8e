// Turns a response into what can be stored, or says why it cannot be.
import { accepts, dropEncoding, fetchDecodes } from "../http/encodings.ts";
import { type Field, fieldText } from "../http/fields.ts";
import { responseGroups } from "../http/groups.ts";
import { comesInParts } from "../http/streams.ts";
import { assess, privateFields, type Terms } from "../http/terms.ts";
import { freshen } from "../http/validators.ts";
import { offeredVariants, varyNames } from "../http/vary.ts";
import { MAX_BODY_WAIT_MS, MAX_GROUPS } from "../limits.ts";
import type { Entry, Names } from "../store/records.ts";
import type { Reservation } from "../util/allowance.ts";
import { type Bytes, digestBytes, randomText } from "../util/bytes.ts";
import { collect } from "../util/collect.ts";
import { ON_WORKERD } from "../util/platform.ts";
import type { Engine } from "./engine.ts";
import { type Held, sharedHeaders } from "./held.ts";
import { onlyAboutGet } from "./place.ts";
import { type Read, unreachable } from "./read.ts";

/** An entry that has no stamps yet. */
export interface Draft {
  entry: Omit<Entry, "stamps">;
  body: Bytes;
  vary: string[];
  /** Fields for the client that fetched it, and nobody else. */
  personal: Field[];
}

/** A response that will not be stored. Its body is unread. */
export interface Rejected {
  refusal: string;
  status: number;
  statusText: string;
  headers: Headers;
  body: BodyInit | null;
  /** Where the body has only paused: makes the draft once all of it has arrived. */
  later?: (body: Bytes) => Promise<Draft | Rejected>;
}

export interface Drafting {
  askedAt: number;
  reservation: Reservation;
  /** The entry that was revalidated, if the request was conditional. */
  prior?: Held | undefined;
  /** The request's headers, where they were not the client's own. */
  sent?: Headers;
  /** The URL's variants are already kept apart by `Origin`. */
  byOrigin?: boolean;
  /** A client is waiting, and could take the body as it comes. */
  streamable?: boolean;
}

/** How long a body may be silent before its client gets what there is of it. */
const PAUSE_MS = { inParts: 10, other: 250 };

function namesOf(read: Read, headers: Headers): Names | string {
  const named = responseGroups(headers);
  const namespace = (read.subject.nameable && fieldText(headers, "cache-namespace")) || null;
  // Bytes that were not UTF-8 have lost their name, and no purge could say it.
  if (!named || [namespace, ...named].some((name) => name?.includes("\uFFFD"))) return "bad-groups";
  if (new Set(named).size > MAX_GROUPS) return "too-many-groups";
  return { groups: [...new Set([...read.subject.groups, ...named])], namespace };
}

/** Whether a response with this head may be stored, and on what terms. */
export function judge(
  read: Read,
  status: number,
  headers: Headers,
  askedAt: number,
): [Terms, Names] | string {
  const exchange = { status, headers, exposure: read.exposure, askedAt, answeredAt: Date.now() };
  const terms = onlyAboutGet(read, status) ? "status" : assess(exchange, read.policy);
  if (typeof terms === "string") return terms;
  const names = namesOf(read, headers);
  return typeof names === "string" ? names : [terms, names];
}

/**
 * Whether a body that stays encoded would be wrong for other clients. A coding that nobody asked for is what the origin
 * gives them all. The runtime, though, would apply gzip or Brotli to the stored bytes a second time.
 */
function isNegotiated(coding: string, sent: Headers): boolean {
  return (
    coding !== "identity" && (/^(gzip|br)$/.test(coding) || accepts(sent.get("accept-encoding"), coding))
  );
}

/** A body for which the origin gave a length or a lifetime is hardly an open stream, and gets twice the time. */
function bodyWaitMs(headers: Headers, { pinned, bornAt, staleAt }: Terms): number {
  const finite = headers.has("content-length") || (!pinned && staleAt > bornAt);
  return finite ? 2 * MAX_BODY_WAIT_MS : MAX_BODY_WAIT_MS;
}

function pauseMs(headers: Headers): number | undefined {
  if (comesInParts(headers)) return PAUSE_MS.inParts;
  return headers.has("content-length") ? undefined : PAUSE_MS.other;
}

/** Reads the body if the response may be stored. Rejects with a `SourceError` if the body breaks off. */
export async function draft(
  engine: Engine,
  read: Read,
  response: Response,
  { askedAt, reservation, prior, sent = read.source.headers(), byOrigin, streamable }: Drafting,
): Promise<Draft | Rejected> {
  const kept = response.status === 304 ? prior : undefined;
  const { status, statusText } = kept ? { status: kept.entry.status, statusText: "" } : response;
  const headers = kept
    ? freshen(sharedHeaders(kept.entry, read.policy), response.headers)
    : new Headers(response.headers);
  const reject = (refusal: string, body: BodyInit | null) => ({ refusal, status, statusText, headers, body });

  const coding = headers.get("content-encoding")?.toLowerCase();
  const decodes = !kept && !read.source.inline && fetchDecodes(headers);
  const negotiated = coding !== undefined && !kept && !decodes && isNegotiated(coding, sent);
  const verdict = judge(read, status, headers, askedAt);
  if (typeof verdict === "string" || negotiated) {
    // workerd passes an unread body on as it came.
    if (decodes && !ON_WORKERD) dropEncoding(headers);
    return reject(typeof verdict === "string" ? verdict : "encoded", kept?.body ?? response.body);
  }
  const [terms, names] = verdict;
  const waitMs = bodyWaitMs(headers, terms);
  const limits = { maxBytes: engine.settings.maxBodyBytes, waitMs, reservation };
  const pause = { pauseMs: streamable ? pauseMs(headers) : undefined };
  if (decodes) dropEncoding(headers);

  async function complete(body: Bytes): Promise<Draft | Rejected> {
    const objection = read.vets?.(body) ?? (reservation.grow(body.length) ? undefined : "buffers-full");
    if (objection) return reject(objection, body);
    const vary = varyNames(headers, byOrigin || read.hasOrigin);
    const variants = vary.length > 0 ? offeredVariants(vary, read.source.headers(), headers) : [];
    const isPrivate = privateFields(headers, read.policy);
    const withheld = (name: string) =>
      isPrivate(name) || name === "age" || name === "cache-group-invalidation";
    if (!headers.has("date")) headers.set("date", new Date().toUTCString());
    headers.delete("content-length");
    const fields = [...headers];
    const entry: Draft["entry"] = {
      kind: "entry",
      uid: randomText(12),
      status,
      headers: fields.filter(([name]) => !withheld(name)),
      size: body.length,
      digest: kept?.entry.digest ?? (await digestBytes(body)),
      ...names,
      variants,
      askedAt,
      taggedAs: decodes && headers.has("etag") ? coding : kept?.entry.taggedAs,
      terms,
    };
    return { entry, body, vary, personal: fields.filter(([name]) => withheld(name)) };
  }

  if (kept?.body) return complete(kept.body);
  const collected = await collect(response, { ...limits, ...pause }).catch(unreachable);
  if ("bytes" in collected) return complete(collected.bytes);
  if (collected.overflow !== "paused") return reject(collected.overflow, collected.stream);
  const deadline = Date.now() + waitMs;
  const later = async (body: Bytes) => (Date.now() < deadline ? complete(body) : reject("too-slow", body));
  return { ...reject(comesInParts(headers) ? "stream" : "too-slow", collected.stream), later };
}
