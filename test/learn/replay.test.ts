// What a replay knows only because it runs the Worker.
import { expect, test } from "vitest";
import { Script, START, tokenOf } from "./entries.ts";
import { learnFrom } from "./har.ts";

const configWith = (route) => ({
  identity: { header: "authorization" },
  routes: [{ path: "/api/*", namespace: "user", ttl: "10m", ...route }],
});

const scoreOf = async ({ entries }, route) => (await learnFrom(entries, configWith(route))).before;

test.each([
  ["the read's", "saved", { hits: 1, wrong: 0 }],
  ["not the read's", "thanks", { hits: 0, wrong: 1 }],
])("under writeThrough, a write's answer that is %s is served", async (_, answer, score) => {
  const script = new Script().get("ann", "/api/a", "old").send("ann", "PUT", "/api/a", answer);
  expect(await scoreOf(script.get("ann", "/api/a", "saved"), { writeThrough: true })).toMatchObject(score);
});

test("a stale window gives hits, and an old answer within it is not wrong", async () => {
  const script = new Script();
  for (const answer of [1, 1, 2]) script.get("ann", "/api/a", answer).now += 2000;
  const route = { ttl: "1s", staleWhileRevalidate: "1m" };
  expect(await scoreOf(script, route)).toMatchObject({ reads: 3, hits: 1, wrong: 0 });
});

test("a token does not read what a newer one has filled", async () => {
  const [older, newer] = [-60, 0].map((age) => ({
    authorization: `Bearer ${tokenOf("ann", { iat: START / 1000 + age })}`,
  }));
  const hits = async (first, second) =>
    (await scoreOf(new Script().get(first, "/api/a", 1).get(second, "/api/a", 1))).hits;
  expect([await hits(older, newer), await hits(newer, older)]).toEqual([1, 0]);
});

test("the Worker's timers run by the recording's clock, and the machine's clock comes back", async () => {
  const real = [Date.now, setTimeout, crypto.subtle.digest];
  // After a 504 the origin may still commit, so the Worker clears again a second later.
  const script = new Script().post("ann", "/api/a", { status: 504 }).get("ann", "/api/a", 1);
  script.get("ann", "/api/a", 1).now += 2000;
  expect(await scoreOf(script.get("ann", "/api/a", 2))).toMatchObject({ hits: 1, wrong: 0 });
  expect([Date.now, setTimeout, crypto.subtle.digest]).toEqual(real);
});

test("an Expires counts from the origin's Date, whatever the browser's clock says", async () => {
  const date = (ms) => new Date(START - 3_600_000 + ms).toUTCString();
  const answered = { date: date(0), expires: date(60_000) };
  const script = new Script().get({}, "/news", 1, { answered }).get({}, "/news", 2, { answered });
  expect((await learnFrom(script.entries)).before.wrong).toBe(1);
});

test("a header that is new in each request gets no hit, and a note names it", async () => {
  const script = new Script();
  for (const n of [1, 2, 3, 4]) script.get("ann", "/api/a", 1, { headers: { "x-sent-at": `${n}` } });
  const { after, notes } = await learnFrom(script.entries, configWith());
  expect(after.hits).toBe(0);
  expect(notes).toContainEqual(expect.stringMatching(/"x-sent-at" is new in each request.*ignoreHeaders/));
});
