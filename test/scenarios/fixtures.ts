import { createServer } from "node:http";
import { onTestFinished } from "vitest";
import { listen } from "../../src/node/listen.ts";

/** A configuration of one public route that matches every path. */
export const publicRoute = (fields = {}, top = {}) => ({
  routes: [{ path: "/*", namespace: "public", ttl: "1h", ...fields }],
  ...top,
});

export const shop = {
  routes: [
    { path: "/products/:id", namespace: "public", groups: ["products", "product:{id}"], ttl: "1h" },
    { path: "/orders/*", namespace: { claim: "sub" }, groups: ["orders"], ttl: "10m" },
    { path: "/margins", namespace: { claim: "sub" }, groups: ["margins"], ttl: "10m" },
  ],
};

export const bearer = (token) => ({ authorization: `Bearer ${token}` });

export const isHit = (response) => response.cacheStatus.startsWith("edgestash; hit");

/** A further server on loopback, closed when the test ends. */
export async function sideServer(handler) {
  const service = await listen(createServer(handler));
  onTestFinished(service.close);
  return service;
}

/** Fills each of `reads`, `[path, headers]` by name, and returns a function that names those refetched since. */
export async function warmed(t, reads) {
  const bodies = {};
  for (const [name, [path, headers]] of Object.entries(reads))
    bodies[name] = (await t.a.get(path, headers)).text;
  await t.settled();
  return async () => {
    const changed = [];
    for (const [name, [path, headers]] of Object.entries(reads)) {
      const { text } = await t.a.get(path, headers);
      if (text !== bodies[name]) changed.push(name);
      bodies[name] = text;
    }
    await t.settled();
    return changed;
  };
}
