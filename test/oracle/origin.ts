// An Express API whose answer depends on the request alone, so that it can be asked the same thing twice.
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import compression from "compression";
import cors from "cors";
import express from "express";
import { listen } from "../../src/node/listen.ts";

export const SITES = ["https://app.test", "https://other.test"];
export const MODIFIED = "Sun, 06 Nov 1994 08:49:37 GMT";
const ROWS = Array.from({ length: 300 }, (_, n) => `row ${n}`);

/** Each marks a response as one that a cache may store, or may not. */
export const markings = {
  fresh: (res) => res.set("cache-control", "public, max-age=600"),
  noStore: (res) => res.set("cache-control", "no-store"),
  surrogate: (res) => res.set({ "cache-control": "max-age=600", "surrogate-control": "no-store" }),
  cookie: (res) => res.set("cache-control", "max-age=600").cookie("a", "1").cookie("b", "2"),
};

export const corsPolicies = {
  none: (_req, _res, next) => next(),
  any: cors(),
  listed: cors({ origin: [SITES[0]], credentials: true }),
  withoutVary(req, res, next) {
    if (req.headers.origin === SITES[0]) res.set("access-control-allow-origin", SITES[0]);
    next();
  },
};

function withRanges(req, res, text) {
  const whole = Buffer.from(text);
  res.type("text").set({ etag: '"v1"', "last-modified": MODIFIED, "accept-ranges": "bytes" });
  const applies = req.method === "GET" && !req.fresh && (req.headers["if-range"] ?? '"v1"') === '"v1"';
  const ranges = applies && req.range(whole.length);
  if (ranges === -1) return res.status(416).set("content-range", `bytes */${whole.length}`).end();
  if (ranges?.type !== "bytes") return res.send(whole);
  const parts = ranges.map(({ start, end }) => whole.subarray(start, end + 1));
  if (ranges.length === 1)
    res.set("content-range", `bytes ${ranges[0].start}-${ranges[0].end}/${whole.length}`);
  res.status(206).end(Buffer.concat(parts));
}

/** `who` is the caller, where the response may be personal. */
export const resources = {
  file: (req, res, who) => withRanges(req, res, `${who}\n${ROWS.join("\n")}`),
  rows(req, res, who) {
    const [, first, last] = /^(?:items=)?(\d+)-(\d+)$/.exec(req.headers.range ?? "") ?? [];
    if (!first) return withRanges(req, res, `${who} ${ROWS.slice(0, 10)}`);
    res
      .status(206)
      .set("content-range", `items ${first}-${last}/300`)
      .end(`${ROWS.slice(first, Number(last) + 1)}`);
  },
  upload: (req, res) =>
    req.method === "GET" ? res.status(405).end("HEAD it") : res.set("upload-offset", "7").end(),
  moved: (req, res) => res.status(308).set("location", `http://${req.headers.host}/elsewhere?a=1`).end(),
  missing: (_req, res) => res.status(404).end("not here"),
  failing: (_req, res) => res.status(503).set("retry-after", "1").end("later"),
  async lines(req, res, who) {
    res.type("application/x-ndjson");
    if (req.headers.range) res.status(400);
    res.write(`"${who}"\n`);
    await sleep(25);
    res.end('"end"\n');
  },
};

export function startOrigin() {
  const app = express().disable("etag");
  app.use(compression({ filter: (req, res) => res.statusCode === 200 && compression.filter(req, res) }));
  app.all(
    "/:area/:resource/:marking/:cors/:id",
    (req, res, next) => corsPolicies[req.params.cors](req, res, next),
    express.raw({ type: () => true }),
    (req, res) => {
      const { area, resource, marking } = req.params;
      markings[marking](res);
      if (req.body?.length) res.set("x-body", req.body.toString("hex"));
      if (req.headers["if-match"]) return res.status(req.headers["if-match"] === '"v1"' ? 204 : 412).end();
      const personal = area === "user" || (area === "unrouted" && marking !== "fresh");
      return resources[resource](req, res, personal ? req.headers.cookie : "anyone");
    },
  );
  return listen(createServer(app));
}
