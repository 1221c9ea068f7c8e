// What Django and Flask do with sessions, and what the Worker's lookups must leave alone.
import { beforeEach, describe, expect, test } from "vitest";
import { Device } from "../apps/auth/device.ts";
import { lacking, startDjango, startFlask } from "../apps/auth/python.ts";
import { isHit } from "../scenarios/fixtures.ts";
import { untilTestEnds } from "../support/scenario.ts";
import { configUnder } from "./guide.ts";
import { startStage } from "./stage.ts";

const SLOW = { timeout: 90_000 };

const staged = (start, config) => untilTestEnds(startStage(start, config));

const cookieOf = (device, name) => device.jar.toJSON().cookies.find(({ key }) => key === name)?.value;

/** The guide's configuration with no tenant, and with a lookup that has effects. */
function withBootLookup(heading) {
  const { identity, routes } = configUnder(heading);
  return {
    identity: { ...identity, lookup: "/api/boot", tenant: undefined },
    routes: [{ path: "/api/boot", bypass: true }, ...routes],
  };
}

/** The device goes on without the judge, whose own read would take a message. */
function unjudged(device, { isolates }) {
  let turn = 0;
  device.transport = (...request) => isolates[turn++ % isolates.length].send(...request);
  return device;
}

/** `/api/boot` is on a bypass route, and `/api/messages` on a "user" route. */
async function expectMessagesToSurvive(start, heading) {
  const { t, signedIn, hits } = await staged(start, withBootLookup(heading));
  const ann = unjudged(await signedIn("ann"), t);
  expect([await hits(ann), await hits(ann)]).toEqual([false, true]);
  for (const path of ["/api/boot", "/api/messages"]) {
    await ann.post("/api/notes", { text: "milk", flash: "Saved." });
    const shown = [];
    for (const _ of Array(2)) {
      await t.settled();
      const { json } = await ann.get(path);
      shown.push(json.messages ?? json);
    }
    expect(shown, path).toEqual([["Saved."], []]);
  }
}

describe("Django", SLOW, () => {
  beforeEach(({ skip }) => skip(Boolean(lacking("django")), lacking("django")));

  test.each(["fallback.FallbackStorage", "session.SessionStorage"])(
    "a message in %s is shown once, by the read after the write",
    (messages) => expectMessagesToSurvive(() => startDjango({ messages }), "Django"),
  );

  test("the page's CSRF token keeps working, though the lookup sets that cookie too", async () => {
    const { t, signedIn, lookups } = await staged(startDjango, withBootLookup("Django"));
    const ann = await signedIn("ann");
    ann.headers["x-csrftoken"] = (await ann.get("/api/boot")).json.csrfToken;
    for (const text of ["milk", "eggs"]) {
      for (const _ of Array(2)) {
        expect((await ann.get("/api/notes")).headers["set-cookie"]).toBeUndefined();
        await t.settled();
      }
      expect((await ann.send("POST", "/api/notes", { text })).status).toBe(201);
    }
    expect(lookups()).toBeGreaterThan(0);
    ann.headers = {};
    expect((await ann.send("POST", "/api/notes", { text: "forged" })).status).toBe(403);
  });

  test("a visitor whose session has expired can POST, and the entries of others stay", async () => {
    const { direct, actions, transport, signedIn, hits, wrongReads } = await staged(
      startDjango,
      configUnder("Django"),
    );
    const ann = await signedIn("ann");
    await hits(ann);
    const outcomes = [];
    for (const path of ["/api/contact", "/api/notes", "/api/auth/sign-in"]) {
      const bob = new Device("bob", direct.send);
      await actions.signIn(bob);
      await actions.expire(bob);
      expect((await bob.copy().get("/api/whoami")).status).toBe(302);
      bob.transport = transport;
      const { status } = await bob.send("POST", path, { user: "bob", text: "hello" });
      outcomes.push([status, await hits(ann)]);
    }
    expect([outcomes, wrongReads()]).toEqual([
      [
        [201, true],
        [302, true],
        [200, true],
      ],
      [],
    ]);
  });

  test("Vary: Cookie costs no hits beside an analytics cookie that changes", async () => {
    const { t, signedIn, wrongReads } = await staged(startDjango, configUnder("Django"));
    const [ann, bob] = [await signedIn("ann"), await signedIn("bob")];
    await ann.post("/api/notes", { text: "for Ann's eyes" });
    const responses = [];
    for (let visit = 0; visit < 6; visit++) {
      ann.setCookie(`_ga_X=GS2.1.s${visit}`);
      await t.settled();
      responses.push(await ann.get("/api/notes"));
    }
    expect(responses[0].headers.vary).toMatch(/\bcookie\b/i);
    expect(responses.map(isHit)).toEqual([false, true, true, true, true, true]);
    expect([(await bob.get("/api/notes")).json, wrongReads()]).toEqual([[], []]);
  });
});

describe("Flask", SLOW, () => {
  beforeEach(({ skip }) => skip(Boolean(lacking("flask")), lacking("flask")));

  test("a message in the session's cookie is shown once, by the read after the write", () =>
    expectMessagesToSurvive(startFlask, "Flask"));

  test("a cookie that every response issues anew keeps its entries, until a write", async () => {
    const { app, signedIn, hits, wrongReads } = await staged(startFlask, configUnder("Flask"));
    const PATHS = ["/api/notes", "/api/home", "/api/notes?last=1"];
    const [ann, bob] = [await signedIn("ann"), await signedIn("bob")];
    const cookies = new Set([cookieOf(ann, "session")]);
    async function look(device) {
      const outcomes = [];
      for (const path of PATHS) {
        outcomes.push(await hits(device, path));
        cookies.add(cookieOf(ann, "session"));
      }
      return outcomes;
    }
    expect(await look(ann)).toEqual([false, false, false]);
    expect(cookies.size).toBe(1 + PATHS.length);

    const before = app.calls.length;
    expect(await look(ann)).toEqual([true, true, true]);
    // One lookup confirms the latest cookie. The reads are the judge's.
    expect(app.calls.slice(before)).toEqual(["/api/whoami", ...PATHS].map((path) => `GET ${path}`));

    await ann.post("/api/notes", { text: "for Ann's eyes" });
    expect(await look(ann)).toEqual([false, false, false]);
    expect(await look(ann)).toEqual([true, true, true]);
    expect([await look(bob), wrongReads()]).toEqual([[false, false, false], []]);
  });
});
