import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { startRedisServer } from "../../src/node/dev/redis/server.ts";
import { freePort, LOOPBACK } from "../../src/node/listen.ts";

const SLOT_RANGES = [
  [0, 5460],
  [5461, 10922],
  [10923, 16383],
];
const FORM_LIMIT_MS = 20_000;

/**
 * A real Redis Cluster of three masters on loopback; pass its `url` as a scenario's `redis`.
 * Each of `nodes` has `url`, `port`, `pid`, `close()` and `client`, an ioredis client for that node alone.
 */
export async function startCluster(settings = {}) {
  const nodes = [];
  const close = async () => {
    await Promise.all(nodes.map((node) => node.close()));
  };
  try {
    for (const [index, range] of SLOT_RANGES.entries()) {
      const node = await startNode(settings);
      nodes.push(node);
      await node.client.cluster("ADDSLOTSRANGE", ...range);
      await node.client.cluster("SET-CONFIG-EPOCH", index + 1);
      for (const peer of nodes.slice(0, -1))
        await node.client.cluster("MEET", LOOPBACK, peer.port, peer.busPort);
    }
    await formed(nodes);
  } catch (error) {
    await close();
    throw error;
  }
  return { url: nodes[0].url, nodes, close };
}

async function startNode(settings) {
  const busPort = await freePort();
  const server = await startRedisServer({
    settings: { "cluster-enabled": "yes", "cluster-port": busPort, ...settings },
  });
  const client = new Redis(server.url, { password: settings.requirepass });
  function close() {
    client.disconnect();
    return server.close();
  }
  return { ...server, busPort, client, close };
}

async function formed(nodes) {
  const deadline = Date.now() + FORM_LIMIT_MS;
  for (const { client } of nodes) {
    while (!(await client.cluster("INFO")).includes("cluster_state:ok")) {
      if (Date.now() > deadline) throw new Error("The Redis Cluster did not form.");
      await sleep(50);
    }
  }
}
