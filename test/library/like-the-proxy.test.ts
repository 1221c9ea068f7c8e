// What the middleware has by sharing the proxy's plan for a read and its driver for a write.
import { expect, test } from "vitest";
import { scenario } from "../support/scenario.ts";
import { as } from "./hosts.ts";

const entry = new URL("fixtures/app.ts", import.meta.url);

test("clearGroups clears again after a 504, for a write that commits once it has been answered", async () => {
  let version = "old";
  const t = await scenario({ entry, origin: ({ method }) => (method === "GET" ? version : { status: 504 }) });
  const read = async () => (await t.a.get("/orders", as("u1"))).text;
  await t.b.send("POST", "/orders", { headers: as("u1") });
  expect(await read()).toBe("old");
  version = "new";
  await expect.poll(read, { timeout: 25_000 }).toBe("new");
});

test("a session that a public handler starts replaces no client's own", async () => {
  const reply = JSON.stringify({ "set-cookie": "sid=anonymous" });
  const t = await scenario({ entry, origin: () => ({ headers: { "x-reply": reply } }) });
  const setFor = async (headers) => (await t.a.get("/products", headers)).headers["set-cookie"];
  expect([await setFor({ cookie: "sid=ann" }), await setFor({})]).toEqual([undefined, ["sid=anonymous"]]);
});
