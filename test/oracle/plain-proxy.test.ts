// Each exchange goes once through the Worker and once straight to the origin, and the answers must agree. What is
// allowed to differ here is the list under "Differences from a plain proxy" in docs/http.md.
import { brotliDecompressSync, gunzipSync, inflateSync } from "node:zlib";
import * as fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { patient } from "../scenarios/traffic.ts";
import { createClient } from "../support/client.ts";
import { startScenario } from "../support/world.ts";
import { corsPolicies, MODIFIED, markings, resources, SITES, startOrigin } from "./origin.ts";

const routes = [
  { path: "/public/*", namespace: "public", ttl: "1h" },
  { path: "/user/*", namespace: { cookie: "session" }, ttl: "1h" },
];

const sometimes = (...values) => fc.option(fc.constantFrom(...values), { nil: undefined, freq: 2 });
const seldom = (...values) => fc.constantFrom(...Array(2 * values.length).fill(undefined), ...values);

const exchanges = fc.record({
  method: fc.constantFrom(
    ...Array(8).fill("GET"),
    "HEAD",
    "HEAD",
    "HEAD",
    "OPTIONS",
    "POST",
    "PUT",
    "DELETE",
  ),
  headers: fc.record({
    "accept-encoding": sometimes(
      "identity",
      "gzip",
      "deflate",
      "br",
      "gzip, deflate, br, zstd",
      "gzip;q=0, deflate",
    ),
    range: seldom("bytes=0-9", "bytes=-5", "bytes=99999-", "bytes=0-1,5-6", "items=10-19", "10-19"),
    "if-range": seldom('"v1"', '"v0"'),
    "if-none-match": seldom('"v1"', 'W/"v1", "v0"', '"v0"'),
    "if-modified-since": seldom(MODIFIED, "Sat, 05 Nov 1994 08:49:37 GMT"),
    "if-match": fc.constantFrom(...Array(18).fill(undefined), '"v1"', '"v0"'),
    origin: sometimes(...SITES),
    cookie: sometimes("session=ann", "session=bob", "session.0=an; session.1=n"),
  }),
});

const DECODERS = { gzip: gunzipSync, deflate: inflateSync, br: brotliDecompressSync };
const OF_THE_HOP = [
  "connection",
  "keep-alive",
  "transfer-encoding",
  "content-length",
  "date",
  "cache-status",
];

/** What is compared of an answer: all but the fields in `omitted`, with the body decoded. */
function observed({ status, headers, bytes }, omitted) {
  const fields = Object.entries(headers).filter(([name]) => ![...OF_THE_HOP, ...omitted].includes(name));
  const decode = (bytes.length > 0 && DECODERS[headers["content-encoding"]]) || String;
  return { status, fields: Object.fromEntries(fields), body: String(decode(bytes)) };
}

let [origin, t, direct] = [];
let urls = 0;
const tally = { stored: 0, hits: 0, unstored: 0 };

beforeAll(async () => {
  origin = await startOrigin();
  direct = createClient(origin.url);
  t = await startScenario({
    config: { routes, ...patient },
    record: false,
    bindings: { ORIGIN_URL: origin.url },
  });
});
afterAll(async () => {
  direct.disconnect();
  await t.close();
  await origin.close();
});

async function compare(isolate, area, path, exchange) {
  const { method } = exchange;
  const headers = JSON.parse(JSON.stringify(exchange.headers));
  const body = method === "POST" || method === "PUT" ? "\0 a body" : undefined;
  const ours = await isolate.send(method, path, { headers, body });
  const fromEntry = /; (hit|stored|collapsed)/.test(ours.cacheStatus);
  tally[fromEntry ? (ours.cacheStatus.includes("; hit") ? "hits" : "stored") : "unstored"]++;

  const omitted = [];
  const asked = { ...headers };
  if (area !== "unrouted" && (method === "GET" || method === "HEAD")) {
    // Under a ttl, browsers are told to revalidate, and the origin is offered only a coding that we can read.
    if ([200, 206, 304].includes(ours.status)) omitted.push("cache-control", "surrogate-control");
    omitted.push("content-encoding");
  }
  if (fromEntry) {
    omitted.push("age", "content-encoding");
    // A user's ETag is bound to them, so neither the origin's bare tag nor a date is taken for their copy.
    if (area === "user") {
      if (asked["if-range"]) delete asked.range;
      for (const name of ["if-none-match", "if-modified-since"]) delete asked[name];
    }
    if (ours.status === 416) omitted.push("cache-control", "content-type");
    if (!headers.origin) omitted.push("access-control-allow-origin");
  }
  const theirs = await direct.send(method, path, { headers: asked, body });
  if (fromEntry) {
    if (area === "user" || !theirs.headers.etag) omitted.push("etag");
    // The entry is a whole response, which the origin may label as depending on the coding where a part does not.
    if (theirs.status !== 200) omitted.push("vary");
  }
  if (theirs.headers.location)
    theirs.headers.location = theirs.headers.location.replace(origin.url, isolate.url);

  const label = `${method} ${path} ${JSON.stringify(headers)}: ${ours.cacheStatus}`;
  expect(observed(ours, omitted), label).toEqual(observed(theirs, omitted));
  const coding = ours.headers["content-encoding"];
  if (coding) expect(headers["accept-encoding"]?.split(", "), label).toContain(coding);
}

/** A stream has no validator and takes no range, so an entry of one can answer what its origin would not. */
const fairTo = (resource, { headers, ...exchange }) => ({
  ...exchange,
  headers: resource === "lines" ? { ...headers, range: headers.range?.replace("bytes", "lines") } : headers,
});

describe.each(["unrouted", "public", "user"])("in the area %s", { timeout: 120_000 }, (area) => {
  const storable = ["fresh"];
  const unstorable = Object.keys(markings).filter((name) => name !== "fresh");

  test.each([
    ["cold", storable, { minLength: 1, maxLength: 1 }, "stored"],
    ["warm", storable, { minLength: 4, maxLength: 8 }, "hits"],
    ["with answers that cannot be stored", unstorable, { minLength: 1, maxLength: 3 }, "unstored"],
  ])("%s, the Worker answers as the origin does", async (_, marks, length, exercised) => {
    const before = tally[exercised];
    const property = fc.asyncProperty(
      fc.constantFrom("file", "rows", ...Object.keys(resources)),
      fc.constantFrom(...marks),
      fc.constantFrom(...Object.keys(corsPolicies)),
      fc.array(exchanges, length),
      async (resource, marking, cors, sequence) => {
        const path = `/${area}/${resource}/${marking}/${cors}/${++urls}`;
        for (const [index, exchange] of sequence.entries())
          await compare(t.isolates[index % 2], area, path, fairTo(resource, exchange));
      },
    );
    await fc.assert(property, { seed: 20_260_101, numRuns: Number(process.env.ORACLE_RUNS ?? 100) });
    expect(tally[exercised] - before).toBeGreaterThan(10);
  });
});
