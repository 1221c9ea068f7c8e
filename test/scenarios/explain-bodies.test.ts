import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { createPurgeClient } from "../../src/index.ts";
import { scenario } from "../support/scenario.ts";
import { patient } from "./traffic.ts";

const cachedAt = (path, fields) => ({ path, namespace: "public", ttl: "1h", ...fields });
const routes = [
  cachedAt("/graphql", {
    protocol: "graphql",
    schema:
      "type Query { items: [Item] now: Int } type Mutation { add(name: String): Item } type Item { id: ID }",
    sharedTypes: ["Item"],
    operations: { items: { ttl: "5m", groups: ["list"] }, now: { bypass: true } },
  }),
  cachedAt("/trpc/*", {
    protocol: "trpc",
    operations: { find: { query: true }, pay: { clears: ["bills"] } },
  }),
  cachedAt("/search", { cacheBody: true }),
];

async function explaining() {
  const t = await scenario({ config: { routes, ...patient }, origin: () => '{"data":{"items":[]}}' });
  const client = createPurgeClient({ url: t.b.url, secret: t.bindings.PURGE_SECRET });
  async function explain(url, payload, method) {
    await t.settled();
    return client.explain(url, {}, { method, body: JSON.stringify(payload) });
  }
  const post = (url, payload) =>
    t.a.send("POST", url, { headers: { "content-type": "application/json" }, body: JSON.stringify(payload) });
  return { t, explain, post };
}

test("a POST that is a read has its operations, ttl, groups and entry", async () => {
  const { explain, post } = await explaining();
  const query = { query: "{ items { id } }" };
  expect(await explain("/graphql", query)).toMatchObject({
    would: "miss",
    groups: expect.arrayContaining(["list", "type:Item"]),
    request: { method: "POST", protocol: "graphql", kind: "read", operations: ["items"], ttlSeconds: 300 },
  });
  for (const [url, payload, other] of [
    ["/graphql", query, { query: "{ items { __typename } }" }],
    ["/search", { text: "tea" }, { text: "coffee" }],
  ]) {
    await post(url, payload);
    expect([(await explain(url, payload)).would, (await explain(url, other)).would]).toEqual(["hit", "miss"]);
  }
});

test("tells a write and a pass from a read, and sends none of them", async () => {
  const { t, explain } = await explaining();
  const mutation = { query: 'mutation { add(name: "hunter2") { id } }' };
  for (const [url, payload, method, kind, why, more] of [
    [
      "/graphql",
      mutation,
      undefined,
      "write",
      "mutation",
      { clears: expect.arrayContaining(["group type:Item"]) },
    ],
    [
      `/graphql?${new URLSearchParams({ query: "mutation { add { id } }" })}`,
      undefined,
      undefined,
      "write",
      "mutation",
    ],
    [
      "/graphql",
      { query: "{ now items { id } }" },
      undefined,
      "pass",
      "operation",
      { operations: ["now", "items"] },
    ],
    ["/graphql", { query: "{ hunter2" }, undefined, "write", "might", { detail: "invalid-document" }],
    ["/graphql", undefined, "OPTIONS", "pass", "never cached"],
    ["/trpc/find", {}, undefined, "read", "is a query", { ttlSeconds: 3600 }],
    ["/trpc/pay", {}, undefined, "write", "does not say", { operations: ["pay"], clears: ["group bills"] }],
    ["/search", mutation, undefined, "write", "mutation", { clears: ["url /search"] }],
    ["/search", { id: 1, operationName: "a" }, undefined, "write", "opaque-body", { clears: [] }],
    ["/other", undefined, "DELETE", "write", "not a safe method", { clears: ["url /other"] }],
  ]) {
    const answer = await explain(url, payload, method);
    expect(answer.request, url).toMatchObject({ kind, why: expect.stringContaining(why), ...more });
    expect(answer.would).toBe(kind === "read" ? "miss" : "bypass");
    expect(JSON.stringify(answer)).not.toContain("hunter2");
  }
  expect(t.origin.calls).toEqual([]);
});

test("a persisted query is registered by a real request, and not by explaining one", async () => {
  const { t, explain, post } = await explaining();
  const query = "{ items { id } }";
  const extensions = {
    persistedQuery: { version: 1, sha256Hash: createHash("sha256").update(query).digest("hex") },
  };
  expect((await explain("/graphql", { query, extensions })).request.kind).toBe("read");
  expect((await explain("/graphql", { extensions })).request.detail).toBe("unknown-document");
  expect(await t.redis.keys("*")).toEqual([]);
  await post("/graphql", { query, extensions });
  expect((await explain("/graphql", { extensions })).request).toMatchObject({
    kind: "read",
    operations: ["items"],
  });
});

test("a wrong method or body is named", async () => {
  const { t } = await explaining();
  for (const [asked, message] of [
    [{ method: "GET", body: "{}" }, "explain.body: expected none with GET"],
    [{ body: { query: "{ now }" } }, "explain.body: expected text"],
    [{ method: "PO ST" }, "explain.method: expected a method"],
  ]) {
    const { status, json } = await t.a.signed("/_cache/explain", { url: "/graphql", ...asked });
    expect([status, json.detail]).toEqual([400, expect.stringContaining(message)]);
  }
});
