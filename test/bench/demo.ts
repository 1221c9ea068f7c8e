// What a slow API gains.
import { setTimeout as sleep } from "node:timers/promises";
import { startDemo } from "../../src/node/dev/demo/start.ts";
import { createClient } from "../support/client.ts";
import { startScenario } from "../support/world.ts";
import { fetchAll } from "./load.ts";
import { median, printTable, whole } from "./report.ts";

export async function demo(stack) {
  const shop = stack(await startDemo({ delayMs: 200, jwtSecret: "unused", purge: async () => {} }));
  const config = { routes: [{ path: "/products", namespace: "public", groups: "products", ttl: "1h" }] };
  const t = stack(
    await startScenario({ config, isolates: 1, record: false, bindings: { ORIGIN_URL: shop.url } }),
  );
  const direct = createClient(shop.url);
  stack({ close: direct.disconnect });
  const rate = async (client) =>
    1000 / (await fetchAll(client, Array(1000).fill("/products"), { width: 10 }));
  await t.a.get("/products");
  const [uncached, cached] = [await rate(direct), await rate(t.a)];
  printTable("Demo API with a 200 ms query: 1,000 requests, 10 at a time", [
    { "uncached /s": whole(uncached), "warm cache /s": whole(cached), ratio: whole(cached / uncached) },
  ]);
}

/** Ten orders over two assets. Each reads its asset, then writes it back changed. */
async function placeOrders(client, run) {
  const began = performance.now();
  for (let order = 0; order < 10; order++) {
    const path = `/assets/${run}-${order % 2}`;
    const { held } = (await client.get(path)).json;
    if (held !== order >> 1) throw new Error(`Order ${order} read ${held}.`);
    await client.send("PUT", path, { body: JSON.stringify({ held: held + 1 }) });
  }
  return (performance.now() - began) / 1000;
}

export async function writes(stack, { rounds }) {
  const assets = new Map();
  async function origin({ method, url, body }) {
    await sleep(100);
    if (method === "PUT") assets.set(url, body);
    return assets.get(url) ?? '{"held":0}';
  }
  const clients = {};
  for (const [name, fields] of Object.entries({
    uncached: { bypass: true },
    cached: {},
    writeThrough: { writeThrough: true },
  })) {
    const config = { routes: [{ path: "/assets/:id", namespace: "public", ttl: "1h", ...fields }] };
    clients[name] = stack(await startScenario({ config, origin, isolates: 1, record: false })).a;
  }
  const times = Object.fromEntries(Object.keys(clients).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, client] of Object.entries(clients))
      times[name].push(await placeOrders(client, name + round));
  }
  printTable("Ten read-then-write orders against a 100 ms API, in seconds", [
    Object.fromEntries(Object.entries(times).map(([name, runs]) => [name, median(runs).toFixed(2)])),
  ]);
}
