// Turns a response into what can be stored, or says why it cannot be.
import type { Field } from "../http/fields.ts";
import { responseGroups } from "../http/groups.ts";
import { assess, personalFields, type Terms } from "../http/terms.ts";
import { freshen } from "../http/validators.ts";
import { offeredVariants, varyNames } from "../http/vary.ts";
import { MAX_BODY_WAIT_MS, MAX_GROUPS } from "../limits.ts";
import type { Entry, Names } from "../store/records.ts";
import type { Reservation } from "../util/allowance.ts";
import { type Bytes, digestBytes, randomText } from "../util/bytes.ts";
import { collect } from "../util/collect.ts";
import type { Engine } from "./engine.ts";
import type { Held } from "./held.ts";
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
  headers: Headers;
  body: BodyInit | null;
}

export interface Drafting {
  askedAt: number;
  reservation: Reservation;
  /** The entry that was revalidated, if the request was conditional. */
  prior?: Held | undefined;
}

function namesOf(read: Read, headers: Headers): Names | string {
  const named = responseGroups(headers);
  const namespace = (read.subject.nameable && headers.get("cache-namespace")) || null;
  // Bytes that were not UTF-8 have lost their name, and no purge could say it.
  if (!named || [namespace, ...named].some((name) => name?.includes("\uFFFD"))) return "bad-groups";
  const groups = [...new Set([...read.subject.groups, ...named])];
  if (groups.length > MAX_GROUPS) return "too-many-groups";
  return { groups, namespace };
}

function judge(read: Read, status: number, headers: Headers, askedAt: number): [Terms, Names] | string {
  const exchange = { status, headers, exposure: read.exposure, askedAt, answeredAt: Date.now() };
  const terms = assess(exchange, read.policy);
  if (typeof terms === "string") return terms;
  // A source decodes these. Left on, the runtime would encode the stored bytes a second time.
  if (/^(gzip|br)$/i.test(headers.get("content-encoding") ?? "")) return "encoded";
  const names = namesOf(read, headers);
  return typeof names === "string" ? names : [terms, names];
}

/** A body for which the origin gave a length or a lifetime is hardly an open stream, and gets twice the time. */
function bodyWaitMs(headers: Headers, { pinned, bornAt, staleAt }: Terms): number {
  const finite = headers.has("content-length") || (!pinned && staleAt > bornAt);
  return finite ? 2 * MAX_BODY_WAIT_MS : MAX_BODY_WAIT_MS;
}

/** Reads the body if the response may be stored. Rejects with a `SourceError` if the body breaks off. */
export async function draft(
  engine: Engine,
  read: Read,
  response: Response,
  { askedAt, reservation, prior }: Drafting,
): Promise<Draft | Rejected> {
  const kept = response.status === 304 ? prior : undefined;
  const status = kept?.entry.status ?? response.status;
  const headers = kept
    ? freshen(new Headers(kept.entry.headers), response.headers)
    : new Headers(response.headers);
  const reject = (refusal: string, body: BodyInit | null) => ({ refusal, status, headers, body });

  const verdict = judge(read, status, headers, askedAt);
  if (typeof verdict === "string") return reject(verdict, kept?.body ?? response.body);
  const [terms, names] = verdict;
  const limits = { maxBytes: engine.settings.maxBodyBytes, waitMs: bodyWaitMs(headers, terms), reservation };
  const collected = kept?.body ? { bytes: kept.body } : await collect(response, limits).catch(unreachable);
  if ("overflow" in collected) return reject(collected.overflow, collected.stream);
  const body = collected.bytes;
  const objection = read.vets?.(body) ?? (reservation.grow(body.length) ? undefined : "buffers-full");
  if (objection) return reject(objection, body);

  const vary = varyNames(headers);
  const variants = vary.length > 0 ? offeredVariants(vary, read.source.headers(), headers) : [];
  const withheld = new Set([...personalFields(headers), "age", "cache-group-invalidation"]);
  if (!headers.has("date")) headers.set("date", new Date().toUTCString());
  headers.delete("content-length");
  const fields = [...headers];
  const entry: Draft["entry"] = {
    kind: "entry",
    uid: randomText(12),
    status,
    headers: fields.filter(([name]) => !withheld.has(name)),
    size: body.length,
    digest: kept?.entry.digest ?? (await digestBytes(body)),
    ...names,
    variants,
    askedAt,
    terms,
  };
  return { entry, body, vary, personal: fields.filter(([name]) => withheld.has(name)) };
}
