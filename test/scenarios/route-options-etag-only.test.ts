import { expect, test } from "vitest";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit, publicRoute } from "./fixtures.ts";

const etagOnly = (fields) => publicRoute({ etagOnly: true, ...fields }, { redisTimeout: "10s" });

test.each([
  ["a computed ETag", {}],
  ["the origin's ETag", { etag: '"v1"' }],
])("with %s, only a 304 comes from the cache, and no body reaches Redis", async (_, headers) => {
  const t = await scenario({ config: etagOnly(), origin: () => ({ headers, body: "confidential" }) });
  const { etag } = (await t.a.get("/a")).headers;
  await t.settled();
  for (const client of [t.a, t.b]) {
    const response = await client.get("/a", { "if-none-match": etag });
    expect([response.status, isHit(response), t.origin.calls.length]).toEqual([304, true, 1]);
  }
  for (const other of [{}, { "if-none-match": '"other"' }])
    expect((await t.b.get("/a", other)).text).toBe("confidential");
  expect(t.origin.calls.map((call) => call.headers["if-none-match"])).toEqual(Array(3).fill(undefined));
  await t.settled();
  expect(JSON.stringify(t.gateway.trips)).not.toMatch(new RegExp(`confidential|${btoa("confidential")}`));
});

test("after a purge or a write the old ETag gets the new body", async () => {
  const t = await scenario({ config: etagOnly() });
  for (const change of [() => t.b.purge({ urls: ["/a"] }), () => t.b.send("PUT", "/a")]) {
    const { etag } = (await t.a.get("/a")).headers;
    await change();
    const { status, text } = await t.a.get("/a", { "if-none-match": etag });
    expect([status, text]).toEqual([200, `response ${t.origin.calls.length}`]);
  }
});

test("one user's ETag says nothing to another", async () => {
  const t = await scenario({ config: etagOnly({ namespace: { claim: "sub" } }) });
  const { etag } = (await t.a.get("/a", bearer(t.jwt({ sub: "u1" })))).headers;
  expect((await t.a.get("/a", { ...bearer(t.jwt({ sub: "u2" })), "if-none-match": etag })).text).toBe(
    "response 2",
  );
});

test("with the origin down, an expired entry stands in only for a client that has the body", async () => {
  const t = await scenario({ config: etagOnly({ ttl: "1ms", staleIfError: "1h" }) });
  const { etag } = (await t.a.get("/a")).headers;
  await t.settled();
  await t.origin.stop();
  expect([(await t.b.get("/a")).status, (await t.b.get("/a", { "if-none-match": etag })).status]).toEqual([
    502, 304,
  ]);
});
