// Bodies, encodings and streams as real origins send them.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import * as zlib from "node:zlib";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { MAX_BODY_WAIT_MS } from "../../src/limits.ts";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { isHit, publicRoute } from "./fixtures.ts";
import { detail, eventually, patient, scripts, sharedScenario, texts } from "./traffic.ts";

const { add, calls, origin } = scripts();
const t = sharedScenario({ config: publicRoute({}, patient), origin });

const chunked = (bytes) => (_, res) => {
  for (let at = 0; at < bytes.length; at += 50_001) res.write(bytes.subarray(at, at + 50_001));
  res.end();
};

test.each([
  ["all 256 byte values", Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))],
  ["1.1 MB of noise", randomBytes(1_100_000)],
  ["1.1 MB of text", Buffer.from("größe 😀\r\n".repeat(80_000))],
  ["nothing", Buffer.alloc(0)],
  ["JSON that parsing would change", Buffer.from('\ufeff{ "id": 12345678901234567890, "n": 1.0 }\n')],
  ["a word that Redis clients interpret", Buffer.from("null")],
  ["a gzip file", zlib.gzipSync("a download")],
])("%s: the same bytes from the origin, memory and Redis", async (_, body) => {
  for (const path of [add({ body }), add(chunked(body))]) {
    const responses = [await t.a.get(path), await t.a.get(path), await t.b.get(path)];
    expect(responses.map(detail)).toEqual([undefined, "memory", "redis"]);
    expect(responses.map(({ bytes }) => bytes.equals(body))).toEqual([true, true, true]);
    expect(calls(path)).toHaveLength(1);
  }
});

describe("encodings", () => {
  const text = "compressible ".repeat(500);
  const CODECS = {
    gzip: [zlib.gzipSync, zlib.gunzipSync],
    GZIP: [zlib.gzipSync, zlib.gunzipSync],
    br: [zlib.brotliCompressSync, zlib.brotliDecompressSync],
    deflate: [zlib.deflateSync, zlib.inflateSync],
    zstd: [zlib.zstdCompressSync, zlib.zstdDecompressSync],
  };
  const encoded = (coding, headers) => ({
    headers: { "content-encoding": coding, ...headers },
    body: CODECS[coding][0](text),
  });
  const decoded = ({ headers, bytes }) => String(CODECS[headers["content-encoding"]]?.[1](bytes) ?? bytes);

  test.each(Object.keys(CODECS))("%s: decoding once, as labelled, gives the original", async (coding) => {
    for (const headers of [{}, { "cache-control": "no-store" }]) {
      const path = add(encoded(coding, headers));
      for (const isolate of t.isolates) {
        expect(decoded(await isolate.get(path, { "accept-encoding": coding }))).toBe(text);
        expect(decoded(await isolate.get(path))).toBe(text);
      }
      expect(decoded(await t.a.send("POST", path, { headers: { "accept-encoding": coding } }))).toBe(text);
    }
  });

  test("one entry serves clients with and without gzip, and ranges count decoded bytes", async () => {
    const path = add(encoded("gzip", { vary: "Accept-Encoding" }));
    await t.a.get(path, { "accept-encoding": "gzip, br" });
    expect((await t.b.get(path)).text).toBe(text);
    expect((await t.b.get(path, { range: "bytes=0-7" })).text).toBe("compress");
    expect(calls(path).map((headers) => headers["accept-encoding"])).toEqual(["gzip"]);
  });

  test("a gzip body that is cut short is a 502, and is not stored", async () => {
    const whole = encoded("gzip");
    const path = add({ ...whole, body: whole.body.subarray(0, -12) }, whole);
    expect((await t.a.get(path)).status).toBe(502);
    expect((await t.a.get(path)).text).toBe(text);
  });
});

describe("12 MB streams through whole, and is not stored", () => {
  const body = Buffer.alloc(12_000_000, randomBytes(1009));
  test.each([
    ["without Content-Length", chunked(body)],
    ["with it", { body }],
    ["once unzipped", { headers: { "content-encoding": "gzip" }, body: zlib.gzipSync(body) }],
  ])("%s", async (_, answer) => {
    const path = add(answer);
    for (const isolate of t.isolates) {
      const response = await isolate.get(path);
      expect([response.bytes.equals(body), detail(response)]).toEqual([true, "too-large"]);
    }
    expect(calls(path)).toHaveLength(2);
  });
});

test.each([
  ["text/event-stream", "stream"],
  ["multipart/x-mixed-replace; boundary=a", "stream"],
  ["application/x-ndjson", "stream"],
  ["text/plain", "too-slow"],
])("%s that stays open delivers as it goes, and ends with its client", async (type, reason) => {
  const next = gate();
  let closed = false;
  const path = add(async (_, res) => {
    res.once("close", () => {
      closed = true;
    });
    res.writeHead(200, { "content-type": type }).write("data: 1\n\n");
    await next.wait();
    res.write("data: 2\n\n");
    const heartbeat = setInterval(() => res.write(":\n"), 50);
    res.once("close", () => clearInterval(heartbeat));
  });
  const response = await t.a.open("GET", path);
  expect(response.headers["cache-status"]).toContain(`detail=${reason}`);
  expect(String(await once(response, "data"))).toBe("data: 1\n\n");
  next.open();
  expect(String(await once(response, "data"))).toContain("data: 2\n\n");
  response.destroy();
  await eventually(() => closed).toBe(true);
});

test("a body of a declared length is stored, even if it is slower than a stream may be", async () => {
  const entry = "test/fixtures/clocked-worker.ts";
  const { a, b, advance, settled } = await scenario({ config: publicRoute({}, patient), origin, entry });
  const rest = gate();
  const path = add(async (_, res) => {
    res.writeHead(200, { "content-length": 9 }).write("slow ");
    await rest.wait();
    res.end("body");
  });
  const first = a.get(path);
  await rest.reached;
  await advance(MAX_BODY_WAIT_MS + 200);
  await settled();
  rest.open();
  expect(texts([await first, await b.get(path)])).toEqual(["slow body", "slow body"]);
  expect(calls(path)).toHaveLength(1);
});

test("a WebSocket works, also on a URL that has an entry", async () => {
  const path = add({});
  await t.a.get(path);
  const server = new WebSocketServer({ server: t.origin.server });
  server.on("connection", (peer) => peer.on("message", (data, binary) => peer.send(data, { binary })));
  const socket = new WebSocket(t.a.url.replace("http", "ws") + path, "chat");
  onTestFinished(() => {
    socket.terminate();
    server.close();
  });
  await once(socket, "open");
  expect(socket.protocol).toBe("chat");
  for (const message of ["text", Buffer.from([0, 255])]) {
    socket.send(message);
    expect(await once(socket, "message")).toEqual([Buffer.from(message), typeof message !== "string"]);
  }
});

describe("a cold request for less than the whole stores the whole", () => {
  const body = "0123456789".repeat(100);
  const modified = new Date(0).toUTCString();
  function obliging({ method, headers }) {
    if (headers["if-none-match"] || headers["if-modified-since"]) return { status: 304 };
    if (headers.range) return { status: 206, body: body.slice(0, 500) };
    return { headers: { etag: '"x"', "last-modified": modified }, body: method === "HEAD" ? "" : body };
  }
  test.each([
    ["HEAD", {}, 200, ""],
    ["GET", { range: "bytes=0-499" }, 206, body.slice(0, 500)],
    ["GET", { range: "bytes=5000-" }, 416, ""],
    ["GET", { range: "bytes=0-499", "if-range": '"old"' }, 200, body],
    ["GET", { "if-none-match": '"x"' }, 304, ""],
    ["HEAD", { "if-none-match": '"x"' }, 304, ""],
    ["GET", { "if-modified-since": modified }, 304, ""],
  ])("%s with %j", async (method, headers, status, text) => {
    const path = add(obliging);
    for (const isolate of [t.a, t.a, t.b]) {
      expect(await isolate.send(method, path, { headers })).toMatchObject({ status, text });
    }
    const plain = await t.b.get(path);
    expect([plain.status, plain.text, isHit(plain), calls(path).length]).toEqual([200, body, true, 1]);
  });
});
