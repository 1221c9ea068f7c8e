// Builds the client's response. No I/O.

import { bindEtag, rebindEtag } from "../http/bound-etags.ts";
import { type Answer, answer, cacheStatus, type Report } from "../http/cache-status.ts";
import { parseDirectives } from "../http/directives.ts";
import { type Field, fieldNames } from "../http/fields.ts";
import { parseRange } from "../http/ranges.ts";
import type { Policy } from "../http/terms.ts";
import { dropBodyFields, notModified, rangeApplies } from "../http/validators.ts";
import type { Entry } from "../store/records.ts";
import type { Bytes } from "../util/bytes.ts";
import { discard } from "../util/collect.ts";
import { ON_WORKERD } from "../util/platform.ts";
import { sendable } from "../util/sendable.ts";
import type { Draft, Rejected } from "./draft.ts";
import { type Held, sharedHeaders } from "./held.ts";
import type { Read } from "./read.ts";

const BODILESS = new Set([204, 205, 304]);

/** Fields by which a cache nearer the client would keep a response out of the reach of purges. */
const DOWNSTREAM_LIFETIMES = [
  "expires",
  "cdn-cache-control",
  "cloudflare-cdn-cache-control",
  "surrogate-control",
];

/** Under a `ttl`, clients must come back and ask each time, so that they see a purge. */
function demandRevalidation(headers: Headers, status: number, { ttlMs, audience }: Policy): void {
  if (ttlMs === undefined || (status !== 200 && status !== 206 && status !== 304)) return;
  for (const name of DOWNSTREAM_LIFETIMES) headers.delete(name);
  const said = parseDirectives(headers.get("cache-control"));
  if (said.has("no-store") && !said.has("must-understand")) return;
  const personal = audience === "user" || audience === "tenant" || said.has("private");
  const directives = [personal && "private", "no-cache", said.has("no-transform") && "no-transform"];
  headers.set("cache-control", directives.filter(Boolean).join(", "));
}

/** What every response goes through on its way from the source to a client. */
function present(
  headers: Headers,
  status: number,
  { policy, source }: Pick<Read, "source" | "policy">,
): void {
  headers.delete("cache-namespace");
  demandRevalidation(headers, status, policy);
  // The browser's own cache must keep these apart too.
  const varied = policy.vary.filter((name) => !fieldNames(headers.get("vary")).includes(name));
  if (varied.length > 0) headers.append("vary", varied.join(", "));
  source.relocation?.apply(headers);
}

/** Whom the validators of this response are bound to. Undefined where it is the same for everybody. */
function boundTo({ reader }: Read, headers: Headers): string | undefined {
  return reader ?? (/\b(authorization|cookie)\b/i.test(headers.get("vary") ?? "") ? "" : undefined);
}

function show(entry: Draft["entry"], read: Read, personal: readonly Field[] = []): Headers {
  const headers = sharedHeaders(entry, read.policy);
  for (const [name, value] of personal) headers.append(name, value);
  const [etag, reader] = [headers.get("etag"), boundTo(read, headers)];
  if (etag && reader !== undefined) headers.set("etag", bindEtag(etag, reader, entry.digest));
  else if (!etag && entry.status === 200) headers.set("etag", `"${entry.digest.slice(0, 27)}"`);
  present(headers, entry.status, read);
  return headers;
}

/** An entry's headers with these two. Both change at most once a second, so a busy entry reuses the whole set. */
function shown(held: Held, read: Read, age: number, status: string): Headers {
  const address = read.source.relocation?.to;
  if (held.shown?.age !== age || held.shown.status !== status || held.shown.address !== address) {
    const headers = show(held.entry, read);
    headers.set("age", String(age));
    headers.append("cache-status", status);
    held.shown = { age, status, address, headers };
  }
  // workerd's Response copies its headers. That of @hono/node-server adopts them, and what one request added,
  // such as a cookie, would reach the next.
  return ON_WORKERD ? held.shown.headers : new Headers(held.shown.headers);
}

/** Whether the client has this very response. A date cannot be bound to a reader, so it then proves nothing. */
function isCurrent(read: Read, status: number, headers: Headers, now: number): boolean {
  const { conditions } = read;
  if (!notModified(conditions, status, headers, now)) return false;
  return conditions.has("if-none-match") || boundTo(read, headers) === undefined;
}

function rangeOf(read: Read, headers: Headers, size: number, now: number) {
  const asked = read.conditions.get("range");
  if (!asked) return undefined;
  const ifRange = read.conditions.get("if-range");
  const byDate = ifRange !== null && !ifRange.startsWith('"');
  if (byDate && boundTo(read, headers) !== undefined) return undefined;
  return rangeApplies(ifRange, headers, now) ? parseRange(asked, size) : undefined;
}

function unmodified(source: Headers): Response {
  const response = new Response(null, { status: 304, headers: source });
  dropBodyFields(response.headers);
  return response;
}

/** The whole, a part or a 304, as the client's conditions have it. */
function respond(
  read: Read,
  status: number,
  headers: Headers,
  body: Bytes | undefined,
  now: number,
): Response {
  if (!body || isCurrent(read, status, headers, now)) return unmodified(headers);
  if (BODILESS.has(status)) return new Response(null, { status, headers });
  if (read.label.method === "HEAD") {
    const response = new Response(null, { status, headers });
    response.headers.set("content-length", String(body.length));
    return response;
  }
  const range = status === 200 && rangeOf(read, headers, body.length, now);
  if (!range) return new Response(sendable(body), { status, headers });

  const satisfiable = range !== "unsatisfiable";
  const part = new Response(satisfiable ? sendable(body.subarray(range.start, range.end + 1)) : null, {
    status: satisfiable ? 206 : 416,
    headers,
  });
  if (satisfiable) for (const name of ["content-digest", "content-md5"]) part.headers.delete(name);
  else {
    dropBodyFields(part.headers);
    for (const name of DOWNSTREAM_LIFETIMES) part.headers.delete(name);
    part.headers.set("cache-control", "no-store");
  }
  part.headers.set(
    "content-range",
    `bytes ${satisfiable ? `${range.start}-${range.end}` : "*"}/${body.length}`,
  );
  return part;
}

/** Whether `held` can answer at all: without a body, it can only say "not modified". */
export function canAnswer(held: Held, read: Read, now: number): boolean {
  const { entry, body } = held;
  return body !== undefined || isCurrent(read, entry.status, show(entry, read), now);
}

export const secondsLeft = ({ terms }: Entry, now: number): number =>
  Math.floor((terms.staleAt - now) / 1000);

export const ageSeconds = ({ terms }: Entry, now: number): number =>
  Math.max(0, Math.floor((now - terms.bornAt) / 1000));

/** Answers from a stored entry. */
export function deliver(held: Held, read: Read, report: Report, now: number): Answer {
  const headers = shown(held, read, ageSeconds(held.entry, now), cacheStatus(report));
  return { response: respond(read, held.entry.status, headers, held.body, now), report };
}

/** Answers the client whose request fetched the draft. */
export function deliverOwn({ entry, body, personal }: Draft, read: Read, report: Report): Answer {
  const own = personal.filter(([name]) => name !== "age" || !entry.terms.pinned);
  return answer(respond(read, entry.status, show(entry, read, own), body, Date.now()), report);
}

/** Passes on a response that is not stored. */
export function relay(response: Response, read: Read, report: Report): Answer {
  const { status, headers } = response;
  if (status === 304) rebindEtag(headers, read.conditions.get("if-none-match"));
  present(headers, status, read);
  return answer(response, report);
}

/** The response that a fill fetched and did not store. */
export function unstored({ body, ...head }: Rejected, read: Read): Response {
  const bodiless = BODILESS.has(head.status) || read.label.method === "HEAD";
  if (bodiless && body instanceof ReadableStream) discard(body);
  return new Response(bodiless ? null : body, head);
}

/** Sends the request on as it came, and stores nothing. */
export async function pass(read: Read, fwd: Report["fwd"], detail: string): Promise<Answer> {
  return relay(await read.source.pass(), read, { outcome: "pass", source: "origin", fwd, detail });
}
