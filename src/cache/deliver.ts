// Builds the client's response. No I/O.
import { type Answer, answer, cacheStatus, type Report } from "../http/cache-status.ts";
import { parseDirectives } from "../http/directives.ts";
import type { Field } from "../http/fields.ts";
import { parseRange } from "../http/ranges.ts";
import type { Policy } from "../http/terms.ts";
import { dropBodyFields, notModified, rangeApplies } from "../http/validators.ts";
import type { Entry } from "../store/records.ts";
import type { Bytes } from "../util/bytes.ts";
import { discard } from "../util/collect.ts";
import { ON_WORKERD } from "../util/platform.ts";
import { sendable } from "../util/sendable.ts";
import type { Draft, Rejected } from "./draft.ts";
import type { Held } from "./held.ts";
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

function show(entry: Draft["entry"], policy: Policy): Headers {
  const headers = new Headers(entry.headers);
  headers.delete("cache-namespace");
  if (entry.status === 200 && !headers.has("etag")) headers.set("etag", `"${entry.digest.slice(0, 27)}"`);
  demandRevalidation(headers, entry.status, policy);
  return headers;
}

/** An entry's headers with these two. Both change at most once a second, so a busy entry reuses the whole set. */
function shown(held: Held, policy: Policy, age: number, status: string): Headers {
  if (held.shown?.age !== age || held.shown.status !== status) {
    const headers = show(held.entry, policy);
    headers.set("age", String(age));
    headers.append("cache-status", status);
    held.shown = { age, status, headers };
  }
  // workerd's Response copies its headers. That of @hono/node-server adopts them, and what one request added,
  // such as a cookie, would reach the next.
  return ON_WORKERD ? held.shown.headers : new Headers(held.shown.headers);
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
  const { conditions, label } = read;
  if (!body || notModified(conditions, status, headers, now)) return unmodified(headers);
  if (BODILESS.has(status)) return new Response(null, { status, headers });
  if (label.method === "HEAD") {
    const response = new Response(null, { status, headers });
    response.headers.set("content-length", String(body.length));
    return response;
  }
  const asked = status === 200 ? conditions.get("range") : null;
  const range =
    asked && rangeApplies(conditions.get("if-range"), headers, now) && parseRange(asked, body.length);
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
  return body !== undefined || notModified(read.conditions, entry.status, show(entry, read.policy), now);
}

export const secondsLeft = ({ terms }: Entry, now: number): number =>
  Math.floor((terms.staleAt - now) / 1000);

export const ageSeconds = ({ terms }: Entry, now: number): number =>
  Math.max(0, Math.floor((now - terms.bornAt) / 1000));

/** Answers from a stored entry. */
export function deliver(held: Held, read: Read, report: Report, now: number): Answer {
  const headers = shown(held, read.policy, ageSeconds(held.entry, now), cacheStatus(report));
  return { response: respond(read, held.entry.status, headers, held.body, now), report };
}

/** Answers the client whose request fetched the draft. */
export function deliverOwn({ entry, body, personal }: Draft, read: Read, report: Report): Answer {
  const fields: Field[] = [
    ...entry.headers,
    ...personal.filter(([name]) => name !== "age" || !entry.terms.pinned),
  ];
  const headers = show({ ...entry, headers: fields }, read.policy);
  return answer(respond(read, entry.status, headers, body, Date.now()), report);
}

/** Passes on a whole response that is not stored. The origin never saw the client's conditions, so we test them. */
export function relay({ status, headers, body }: Rejected, read: Read, report: Report): Answer {
  headers.delete("cache-namespace");
  demandRevalidation(headers, status, read.policy);
  // Without a validator from the origin there is nothing that the client could have compared.
  const comparable = headers.has("etag") || headers.has("last-modified");
  const current = comparable && notModified(read.conditions, status, headers, Date.now());
  const bodiless = current || BODILESS.has(status) || read.label.method === "HEAD";
  if (bodiless && body instanceof ReadableStream) discard(body);
  return answer(
    current ? unmodified(headers) : new Response(bodiless ? null : body, { status, headers }),
    report,
  );
}

/** Sends the request on as it came, and stores nothing. */
export async function pass(
  read: Pick<Read, "source" | "policy">,
  fwd: Report["fwd"],
  detail: string,
): Promise<Answer> {
  const response = await read.source.pass();
  response.headers.delete("cache-namespace");
  demandRevalidation(response.headers, response.status, read.policy);
  return answer(response, { outcome: "pass", source: "origin", fwd, detail });
}
