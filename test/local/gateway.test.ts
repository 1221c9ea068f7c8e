import { once } from "node:events";
import { connect } from "node:net";
import { Redis } from "@upstash/redis";
import { describe, expect, test } from "vitest";
import { startEmbeddedRedis } from "../../src/node/dev/redis/embedded.ts";
import { startRedisServer } from "../../src/node/dev/redis/server.ts";
import { startRedis } from "../../src/node/dev/redis/start.ts";
import { startGateway } from "../../src/node/gateway/start.ts";
import { hasRedisServer } from "../support/redis.ts";
import { untilTestEnds } from "../support/scenario.ts";
import { restGateway, token } from "./rest.ts";

const LIMIT = 10 * 1024 * 1024;
const gatewayOn = async (start, options) => restGateway((await untilTestEnds(start())).url, options);
const gateway = (options) => gatewayOn(startRedis, options);

for (const [name, start] of Object.entries({
  "redis-server": startRedisServer,
  embedded: startEmbeddedRedis,
})) {
  describe.skipIf(name === "redis-server" && !hasRedisServer)(`on ${name}`, () => {
    test("every command that the Worker uses behaves as in Redis", async () => {
      const { post, run } = await gatewayOn(start);
      const steps = [
        [["PING"], "PONG"],
        [["SET", "s", "one", "NX", "GET", "PX", 60_000], null],
        [["SET", "s", "two", "NX", "GET", "PX", 60_000], "one"],
        [["SET", "s", "two", "NX", "PX", 60_000], null],
        [["SET", "absent", "x", "XX"], null],
        [["SET", "absent", "x", "XX", "GET"], null],
        [["SET", "forever", "é", "NX"], "OK"],
        [["SET", "forever", "é✓", "XX", "GET"], "é"],
        [["PEXPIRE", "s", 1000, "GT"], 0],
        [["PEXPIRE", "s", 120_000, "GT"], 1],
        [["PEXPIRE", "forever", 1000, "GT"], 0],
        [["PEXPIRE", "absent", 1000, "GT"], 0],
        [["SETRANGE", "s", 1, "N"], 3],
        [["SETRANGE", "padded", 2, "x"], 3],
        [
          ["MGET", "s", "absent", "forever", "padded"],
          ["oNe", null, "é✓", "\0\0x"],
        ],
        [["DEL", "forever", "absent", "padded"], 2],
        [["GET", "forever"], null],
        [["SET", "brief", "x", "PX", 20], "OK"],
      ];
      const answer = await post(
        "/pipeline",
        steps.map(([command]) => command),
      );
      expect(answer.json).toEqual(steps.map(([, result]) => ({ result })));
      expect((await run("PTTL", "s")).result).toBeGreaterThan(60_000);
      await expect.poll(() => run("GET", "brief")).toEqual({ result: null });
    });

    test.each([false, "base64"])(
      "@upstash/redis works with responseEncoding %s",
      async (responseEncoding) => {
        const { url } = await gatewayOn(start);
        const redis = new Redis({ url, token, responseEncoding });
        expect(await redis.set("a", "OK")).toBe("OK");
        await redis.hset("h", { field: "värde" });
        expect(await redis.get("a")).toBe("OK");
        expect(await redis.mget("a", "none")).toEqual(["OK", null]);
        expect(await redis.hgetall("h")).toEqual({ field: "värde" });
        expect(await redis.pipeline().set("b", { n: 1 }).get("b").exec()).toEqual(["OK", { n: 1 }]);
        expect(await redis.multi().incr("n").incr("n").get("a").exec()).toEqual([1, 2, "OK"]);
        await expect(redis.incr("a")).rejects.toThrow("not an integer");
      },
    );
  });
}

test("the token is taken from the header or the query, and nothing else will do", async () => {
  const { client, run } = await gateway();
  for (const authorization of [
    "",
    "Bearer",
    "Bearer x",
    `Bearer ${token}x`,
    `Bearer ${token.toUpperCase()}`,
    token,
  ]) {
    const answer = await client.get("/set/k/v", { authorization });
    expect([answer.status, answer.json]).toEqual([401, { error: "WRONGPASS invalid or missing auth token" }]);
  }
  expect(await run("GET", "k")).toEqual({ result: null });
  expect((await client.get(`/set/k/v?_token=${token}`)).json).toEqual({ result: "OK" });
  await expect(startGateway({ redisUrl: "redis://127.0.0.1", token: " " })).rejects.toThrow("needs a token");
});

test("the path form runs segments, then a raw body, then the query", async () => {
  const { send, run } = await gateway();
  const body = Buffer.from([0xff, 0x00, 0xfe]);
  expect((await send("POST", "/set/a%2Fb?EX=100&NX", { body })).json).toEqual({ result: "OK" });
  expect((await run("TTL", "a/b")).result).toBeGreaterThan(90);

  const get = (headers) => send("GET", "/get/a%2Fb", { headers });
  expect((await get({ "upstash-sync-token": "" })).json).toEqual({ result: "\uFFFD\0\uFFFD" });
  expect((await get({ "upstash-encoding": "base64" })).json).toEqual({ result: body.toString("base64") });
  expect((await get({ "upstash-response-format": "resp2" })).bytes.toString("latin1")).toBe(
    "$3\r\n\xff\0\xfe\r\n",
  );
});

test("base64 spares only a status of OK, and resp2 keeps every type", async () => {
  const { post } = await gateway();
  const commands = [
    ["SET", "k", "OK"],
    ["GET", "k"],
    ["MGET", "k", "none"],
    ["STRLEN", "k"],
    ["INCR", "k"],
  ];
  const error = "ERR value is not an integer or out of range";
  expect((await post("/pipeline", commands, { "upstash-encoding": "base64" })).json).toEqual([
    { result: "OK" },
    { result: "T0s=" },
    { result: ["T0s=", null] },
    { result: 2 },
    { error },
  ]);

  const resp2 = { "upstash-response-format": "resp2" };
  const raw = await post("/pipeline", commands, resp2);
  expect(raw.text).toBe(`+OK\r\n$2\r\nOK\r\n*2\r\n$2\r\nOK\r\n$-1\r\n:2\r\n-${error}\r\n`);
  expect(raw.headers["content-type"]).toBe("application/octet-stream");
  expect((await post("/multi-exec", [["GET", "k"]], resp2)).json).toEqual([{ result: "OK" }]);
  expect((await post("/", ["PING"], { ...resp2, "upstash-encoding": "base64" })).status).toBe(400);
  expect((await post("/", ["PING"], { "upstash-response-format": "xml" })).status).toBe(400);
});

test("a transaction is dropped whole for a bad command, and not rolled back for a failed one", async () => {
  const { post, run } = await gateway();
  for (const bad of [["NOSUCH"], ["GET"], ["WATCH", "k"]]) {
    const answer = await post("/multi-exec", [["SET", "k", "v"], bad]);
    expect([answer.status, answer.json]).toEqual([400, { error: expect.stringMatching(/^ERR/) }]);
  }
  expect(await run("GET", "k")).toEqual({ result: null });
  expect(
    (
      await post("/multi-exec", [
        ["SET", "k", "v"],
        ["INCR", "k"],
        ["GET", "k"],
      ])
    ).json,
  ).toEqual([{ result: "OK" }, { error: expect.stringContaining("not an integer") }, { result: "v" }]);
});

test("commands that would stall or change the shared connection are refused", async () => {
  const { post, run } = await gateway();
  await run("SET", "k", "v");
  for (const command of [
    "blpop q 0",
    "XREAD block 0 STREAMS s $",
    "SELECT 1",
    "MULTI",
    "subscribe c",
    "QUIT",
    "CONFIG GET dir",
  ]) {
    const answer = await post("/", command.split(" "));
    expect([answer.status, answer.json.error]).toEqual([400, expect.stringContaining("not available")]);
  }
  expect(
    (
      await post("/pipeline", [
        ["HELLO", 3],
        ["GET", "k"],
      ])
    ).json,
  ).toEqual([{ error: "ERR Command is not available over REST: 'HELLO'" }, { result: "v" }]);
});

test("bad input gets a status and an error, and the gateway carries on", async () => {
  const { url, send, run } = await gateway();
  const bodies = [
    "",
    "{",
    "null",
    "[]",
    "[[]]",
    "[1]",
    '[""]',
    '["GET",null]',
    '["GET",["k"]]',
    '["GET k"]',
    '["NOSUCH"]',
  ];
  for (const body of bodies) {
    for (const path of ["/", "/pipeline", "/multi-exec"]) {
      const answer = await send("POST", path, { body });
      expect([path, body, answer.status, typeof answer.json.error]).toEqual([path, body, 400, "string"]);
    }
  }
  expect((await send("GET", "/get/%ff%")).status).toBe(400);
  expect((await send("GET", "//")).status).toBe(400);
  expect((await send("DELETE", "/get/k")).status).toBe(405);

  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  socket
    .end(`POST /set/k?_token=${token} HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\ncut short`)
    .resume();
  await once(socket, "close");
  expect(await run("GET", "k")).toEqual({ result: null });
});

test("the size limit counts one command, and its reply", async () => {
  const { post, run } = await gateway();
  const refused = await post("/", ["SET", "k", "x".repeat(LIMIT)]);
  expect([refused.status, refused.json.error]).toEqual([
    413,
    `ERR max request size exceeded. Limit: ${LIMIT} bytes, Actual: ${LIMIT + 4} bytes`,
  ]);

  const half = "x".repeat(LIMIT / 2 + 1);
  expect(
    (
      await post("/pipeline", [
        ["SET", "a", half],
        ["SET", "b", half],
      ])
    ).json,
  ).toEqual([{ result: "OK" }, { result: "OK" }]);
  const reply = await post("/", ["MGET", "a", "b"]);
  expect([reply.status, reply.json.error]).toEqual([
    200,
    expect.stringContaining("max request size exceeded"),
  ]);
  expect(await run("GET", "k".repeat(32_769))).toEqual({
    error: "ERR max key size exceeded. Limit: 32768 bytes, Actual: 32769 bytes",
  });
});

test("onRequest hears of each round trip", async () => {
  const trips = [];
  const { run } = await gateway({ onRequest: (trip) => trips.push(trip) });
  await run("get", "k");
  expect(trips).toEqual([{ commands: [["GET", "k"]], status: 200, requestBytes: 11, replyBytes: 15 }]);
});
