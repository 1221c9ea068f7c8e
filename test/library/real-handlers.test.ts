// The middleware and the proxy around what real handlers do, alike on both runtimes.
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { isHit } from "../scenarios/fixtures.ts";
import { gate } from "../support/gate.ts";
import { appOn, as, HOSTS } from "./hosts.ts";

describe.each(HOSTS)("on %s", (host) => {
  const t = appOn(host);
  async function read(path, headers) {
    const response = await t.a.get(path, headers);
    await t.settled();
    return response;
  }

  test.each(["café", "voilà", "日本"])(
    "the origin's group %s, in UTF-8, is purged by that name",
    async (name) => {
      const bytes = Buffer.from(`other ${name}`).toString("latin1");
      t.answer = () => ({ headers: { "surrogate-key": bytes }, body: Buffer.from("item") });
      await read("/routed/items/1");
      expect(isHit(await read("/routed/items/1"))).toBe(true);
      await t.purge({ groups: name });
      expect(isHit(await read("/routed/items/1"))).toBe(false);
    },
  );

  test("a redirect to the origin's own address keeps the client at the mount", async () => {
    t.answer = () => ({ status: 308, headers: { location: `${t.origin.url}/items/2` } });
    expect((await read("/routed/items/1")).headers.location).toBe(`${t.a.url}/routed/items/2`);
  });

  test("before compress(), each client gets a coding that it accepts, from one entry", async () => {
    const responses = [];
    for (const coding of ["deflate", "identity", "gzip"])
      responses.push(await read("/compressed", { "accept-encoding": coding }));
    expect(responses.map((one) => [one.text.length, one.headers["content-encoding"], isHit(one)])).toEqual([
      [5000, undefined, false],
      [5000, undefined, true],
      [5000, undefined, true],
    ]);
  });

  test("a handler's ETag is bound to its reader, and a write's handler gets it back as it was", async () => {
    t.answer = () => ({ headers: { "x-reply": JSON.stringify({ etag: '"1"' }) } });
    const { etag } = (await read("/orders", as("ann"))).headers;
    const revisit = async (user) => (await read("/orders", as(user, { "if-none-match": etag }))).status;
    expect([await revisit("bob"), await revisit("bob"), await revisit("ann")]).toEqual([200, 200, 304]);
    await t.b.send("POST", "/orders", { headers: as("ann", { "if-match": etag }), body: "x" });
    expect(JSON.parse(t.origin.calls.at(-1).headers.seen)["if-match"]).toBe('"1"');
  });

  test("a 412 clears the URL, and no more", async () => {
    const hits = async () => [
      isHit(await read("/orders", as("ann"))),
      isHit(await read("/orders/1", as("ann"))),
    ];
    await hits();
    t.answer = ({ method }) => ({ status: method === "POST" ? 412 : 200 });
    await t.b.send("POST", "/orders", { headers: as("ann") });
    expect(await hits()).toEqual([false, true]);
  });

  test.each([
    ["7", [false, true]],
    ["throw", [false, false]],
  ])("groups from a variable that the handler sets to %s", async (answer, expected) => {
    const hits = async () => [
      isHit(await read("/tagged?tag=7", as("ann"))),
      isHit(await read("/tagged?tag=8", as("ann"))),
    ];
    await hits();
    t.answer = ({ method }) => (method === "POST" ? answer : "read");
    await t.b.send("POST", "/created", { headers: as("ann") });
    expect(await hits()).toEqual(expected);
  });

  test("a handler that streams, and commits after its client has left, clears then", async () => {
    const commit = gate();
    let version = "v1";
    t.answer = async ({ method }) => {
      if (method === "POST") version = await commit.wait().then(() => "v2");
      return version;
    };
    (await t.b.open("POST", "/streamed", { headers: as("ann") })).destroy();
    await sleep(300);
    await read("/orders", as("ann"));
    expect(await read("/orders", as("ann"))).toSatisfy((one) => isHit(one) && one.text === "v1");
    commit.open();
    await vi.waitFor(async () => expect((await read("/orders", as("ann"))).text).toBe("v2"), 5000);
  });
});
