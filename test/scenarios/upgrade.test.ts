import { expect, test } from "vitest";
import format1 from "../fixtures/format-1.json" with { type: "json" };
import { ask, clockOf, entries, storedShop } from "../fixtures/stored-shop.ts";
import { scenario } from "../support/scenario.ts";
import { isHit } from "./fixtures.ts";

const uncacheable = () => ({ headers: { "cache-control": "no-store" }, body: "from the origin" });

async function upgraded(contents = format1) {
  const t = await scenario(storedShop(uncacheable));
  await t.redis.mset(contents);
  return t;
}

async function missing(t) {
  const names = [];
  for (const [name, entry] of Object.entries(entries)) if (!isHit(await ask(t, entry))) names.push(name);
  return names;
}

test("what format 1 wrote still opens", async () => {
  const t = await upgraded();
  for (const [name, entry] of Object.entries(entries)) {
    const { status, bytes, cacheStatus } = await ask(t, entry);
    expect(cacheStatus, name).toContain("detail=redis");
    expect([status, bytes], name).toEqual([entry.body ? 200 : 304, Buffer.from(entry.body)]);
  }
  expect((await ask(t, entries.plain)).headers["x-note"]).toBe("kept");
  expect(t.origin.calls).toEqual([]);
});

test("and each kind of target still purges it", async () => {
  const t = await upgraded();
  for (const [target, names] of [
    [{ groups: "product:8" }, ["gzip"]],
    [{ groups: "sale" }, ["tagged"]],
    [{ namespace: "ann", groups: "orders" }, ["jwt"]],
    [{ namespace: "ann" }, ["jwt"]],
    [{ namespace: "bob" }, ["named"]],
    [{ urls: ["/products/7?a=2&b=1", "/report"] }, ["plain", "etagOnly"]],
    [{ prefixes: "/help" }, ["english", "german"]],
    [{ all: true }, Object.keys(entries)],
  ]) {
    await t.redis.mset(format1);
    expect(await missing(t)).toEqual([]);
    await t.a.purge(target, { timestamp: clockOf(t) });
    expect(await missing(t), JSON.stringify(target)).toEqual(names);
    await t.settled();
  }
});

test("as do a soft purge and a write", async () => {
  const t = await upgraded();
  await t.a.purge({ groups: "sale", soft: true }, { timestamp: clockOf(t) });
  const soft = await ask(t, entries.tagged);
  expect([soft.text, soft.cacheStatus]).toEqual(["on sale", expect.stringContaining("soft-purged")]);
  await t.a.send("POST", "/orders", { headers: entries.jwt.headers });
  expect((await ask(t, entries.jwt)).text).toBe("from the origin");
});

test("after a rollback, what a later format wrote is a miss", async () => {
  const t = await upgraded(JSON.parse(JSON.stringify(format1).replaceAll("edgestash/1", "edgestash/99")));
  for (const entry of Object.values(entries)) expect((await ask(t, entry)).text).toBe("from the origin");
});
