import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { openDatabase } from "../../src/node/dev/demo/database.ts";
import { startDemo } from "../../src/node/dev/demo/start.ts";
import { signJwt, userToken } from "../../src/node/jwt.ts";
import { createClient } from "../support/client.ts";
import { untilTestEnds } from "../support/scenario.ts";

const jwtSecret = "the-demo-shop-secret";
const purge = vi.fn(async () => {});
let demo = null;
let shop = null;

beforeAll(async () => {
  demo = await startDemo({ delayMs: 0, jwtSecret, purge });
  shop = createClient(demo.url);
}, 90_000);
afterAll(() => demo.close());

const as = (user) => ({ authorization: `Bearer ${userToken(user, jwtSecret)}` });
const write = (method, path, json, headers) =>
  shop.send(method, path, { body: JSON.stringify(json), headers });

test("a product is created, changed and deleted", async () => {
  const { status, json } = await write("POST", "/products", { name: "Tamper", price: 19.9 });
  expect(status).toBe(201);
  const path = `/products/${json.id}`;
  await write("PATCH", path, { price: 18 });
  expect((await shop.get("/products")).json).toContainEqual({ id: json.id, name: "Tamper", price: 18 });
  expect((await shop.send("DELETE", path)).status).toBe(204);
  expect((await shop.get(path)).status).toBe(404);
});

test("bad input is a 400 that names the field, and an id has one spelling", async () => {
  const answer = await write("PUT", "/products/1", { price: "free" });
  expect([answer.status, answer.json.error]).toEqual([400, expect.stringContaining("price")]);
  expect((await shop.send("POST", "/products", { body: "{" })).status).toBe(400);
  for (const id of ["01", "1x", "99999999999"]) expect((await shop.get(`/products/${id}`)).status).toBe(404);
});

test("orders belong to the token's subject", async () => {
  const { json: order } = await write("POST", "/orders", { productId: 2, quantity: 2 }, as("carol"));
  expect(order).toMatchObject({ customer: "carol", product: "Pour-over kettle", total: 96 });
  expect((await shop.get("/orders", as("carol"))).json).toEqual([order]);

  const path = `/orders/${order.id}`;
  expect((await shop.get(path, as("bob"))).status).toBe(404);
  expect((await shop.send("DELETE", path, { headers: as("bob") })).status).toBe(404);
  expect((await shop.send("DELETE", path, { headers: as("carol") })).status).toBe(204);

  for (const token of ["", userToken("carol", "forged"), signJwt({ sub: "carol", exp: 1 }, jwtSecret)]) {
    expect((await shop.get("/orders", { authorization: `Bearer ${token}` })).status).toBe(401);
  }
});

test("the back office purges after its change, unless told to forget, and reports a failure", async () => {
  purge.mockImplementationOnce(async () => expect((await shop.get("/products/3")).json.price).toBe(70));
  expect((await write("PATCH", "/back-office/products/3", { price: 70 })).status).toBe(200);
  await write("PATCH", "/back-office/products/3?purge=false", { price: 71 });
  expect(purge.mock.calls).toEqual([[{ groups: ["products", "product:3"] }]]);

  purge.mockRejectedValueOnce(new Error("no answer"));
  expect((await write("PATCH", "/back-office/products/3", { price: 72 })).status).toBe(502);
});

test("a plain SQL update is purged by the relay, after its commit, and no other write is", async () => {
  purge.mockClear();
  await write("PATCH", "/back-office/products/4?purge=false", { price: 1 });
  await write("PATCH", "/products/6", { price: 1 });
  const seen = [];
  purge.mockImplementationOnce(async () => seen.push((await shop.get("/products/5")).json.price));
  expect((await write("PATCH", "/back-office/sql/products/5", { price: 30 })).json.product.price).toBe(30);
  expect([purge.mock.calls, seen]).toEqual([[[[{ groups: "products" }, { groups: "product:5" }]]], [30]]);
  expect((await write("PATCH", "/back-office/sql/products/999", { price: 30 })).status).toBe(404);
});

test("the back office sets the delay", async () => {
  await write("PUT", "/back-office/delay", { ms: 300 });
  expect(demo.settings.delayMs).toBe(300);
  demo.settings.delayMs = 0;
});

test("a query waits out the delay, and holds up no other meanwhile", { timeout: 90_000 }, async () => {
  const db = await untilTestEnds(openDatabase(300));
  const began = performance.now();
  const slow = db.one("SELECT nextval('orders_id_seq')::int AS turn");
  db.settings.delayMs = 0;
  const fast = db.one("SELECT nextval('orders_id_seq')::int AS turn");
  expect((await fast).turn).toBeLessThan((await slow).turn);
  expect(performance.now() - began).toBeGreaterThan(290);
});
