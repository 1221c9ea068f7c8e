import slotOf from "cluster-key-slot";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { startCluster } from "../support/cluster.ts";
import { hasRedisServer } from "../support/redis.ts";
import { restGateway } from "./rest.ts";

const keys = Array.from({ length: 30 }, (_, index) => `key:${index}`);
const onFirstNode = keys.find((key) => slotOf(key) <= 5460);
const onLastNode = keys.find((key) => slotOf(key) >= 10923);

describe.skipIf(!hasRedisServer)("the gateway on a cluster", () => {
  let cluster = null;
  let rest = null;
  const redisUrl = () => cluster.url.replace("//", "//:secret@");
  beforeAll(async () => {
    cluster = await startCluster({ requirepass: "secret" });
  });
  afterAll(() => cluster.close());
  beforeEach(async () => {
    rest = await restGateway(redisUrl());
    await rest.post(
      "/pipeline",
      keys.map((key) => ["SET", key, `of ${key}`]),
    );
  });

  test("splits commands with many keys, and keeps their order and counts", async () => {
    for (const { client } of cluster.nodes) expect(await client.dbsize()).toBeGreaterThan(0);
    expect((await rest.run("MGET", "none", ...keys, keys[0])).result).toEqual([
      null,
      ...[...keys, keys[0]].map((key) => `of ${key}`),
    ]);
    expect(await rest.run("EXISTS", ...keys, "none")).toEqual({ result: 30 });
    expect(await rest.run("UNLINK", ...keys.slice(0, 10))).toEqual({ result: 10 });
    expect(await rest.run("DEL", ...keys)).toEqual({ result: 20 });
    expect((await rest.run("SCAN", 0)).error).toContain("not available on a cluster");
  });

  test("a new gateway answers commands that arrive while it is still connecting to a node", async () => {
    const fresh = await restGateway(redisUrl());
    expect((await fresh.run("MGET", ...keys)).result).toEqual(keys.map((key) => `of ${key}`));
  });

  test("runs a transaction within one slot only", async () => {
    expect(
      (
        await rest.post("/multi-exec", [
          ["SET", "{t}a", "1"],
          ["MGET", "{t}a", "{t}b"],
        ])
      ).json,
    ).toEqual([{ result: "OK" }, { result: ["1", null] }]);
    const spread = await rest.post("/multi-exec", [
      ["DEL", onFirstNode],
      ["DEL", onLastNode],
    ]);
    expect([spread.status, spread.json.error]).toEqual([400, expect.stringContaining("CROSSSLOT")]);
    expect(await rest.run("EXISTS", onFirstNode, onLastNode)).toEqual({ result: 2 });
  });

  test.each([
    ["a DEL deletes its first key before any other", [["DEL", onLastNode, onFirstNode]]],
    [
      "a pipeline's commands run in order across nodes",
      [
        ["DEL", onLastNode],
        ["DEL", onFirstNode],
      ],
    ],
  ])("%s", async (_, commands) => {
    const [first, , last] = cluster.nodes.map((node) => node.client);
    await last.client("PAUSE", 10_000, "WRITE");
    const deleting = rest.post("/pipeline", commands);
    await expect.poll(() => last.info("clients")).toContain("blocked_clients:1");
    // Sent on the connection that a premature DEL would have used, so it would come after that.
    expect(await rest.run("EXISTS", onFirstNode)).toEqual({ result: 1 });

    await last.client("UNPAUSE");
    expect((await deleting).status).toBe(200);
    expect([await first.exists(onFirstNode), await last.exists(onLastNode)]).toEqual([0, 0]);
  });

  // Last, because the cluster does not survive it.
  test("with a node down, a DEL that starts there fails at once and deletes nothing", async () => {
    await cluster.nodes[2].close();
    const began = performance.now();
    for (let attempt = 0; attempt < 3; attempt++) {
      expect((await rest.post("/", ["DEL", onLastNode, onFirstNode])).status).toBe(503);
    }
    expect(performance.now() - began).toBeLessThan(3000);
    expect(await rest.run("EXISTS", onFirstNode)).toEqual({ result: 1 });

    await cluster.close();
    for (let attempt = 0; attempt < 5; attempt++)
      expect((await rest.post("/", ["MGET", ...keys])).status).toBe(503);
  });
});
