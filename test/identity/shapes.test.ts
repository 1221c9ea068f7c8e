// How each library's cookies and tokens change under the Worker's hands.
import { describe, expect, test } from "vitest";
import { startAccess } from "../apps/auth/access.ts";
import { startAuthJs } from "../apps/auth/authjs.ts";
import { SUFFIX, startClerk } from "../apps/auth/clerk.ts";
import { startExpressSession } from "../apps/auth/express-session.ts";
import { startSupabase } from "../apps/auth/supabase.ts";
import { detail } from "../scenarios/traffic.ts";
import { gate } from "../support/gate.ts";
import { untilTestEnds } from "../support/scenario.ts";
import { configUnder } from "./guide.ts";
import { startStage } from "./stage.ts";

const staged = (heading, start, options) =>
  untilTestEnds(startStage(() => start(options), configUnder(heading)));

const cookiesOf = (device) =>
  Object.fromEntries(device.jar.toJSON().cookies.map(({ key, value }) => [key, value]));

describe("Auth.js", () => {
  const CHUNK = "__Secure-authjs.session-token.1";

  test("a chunked cookie that the lookup or the browser has renewed keeps its entries, and its team's", async () => {
    const { actions, signedIn, hits, wrongReads } = await staged("Auth.js", startAuthJs, { padding: 3500 });
    const [ann, bob] = [await signedIn("ann"), await signedIn("bob")];
    for (const device of [ann, bob]) await actions.switchTo(device, "acme");
    const seen = [cookiesOf(ann)[CHUNK]];
    await hits(ann);
    await hits(bob);
    seen.push(cookiesOf(ann)[CHUNK]);
    await actions.renew(ann);
    seen.push(cookiesOf(ann)[CHUNK]);
    expect(new Set(seen).size).toBe(3);
    expect([await hits(ann), await hits(bob), wrongReads()]).toEqual([true, true, []]);
  });

  test("a sign-out holds where the lookup before it has split the cookie into chunks", async () => {
    const { app, actions, signedIn } = await staged("Auth.js", startAuthJs);
    const ann = await signedIn("ann");
    app.profile.padding = 3500;
    await actions.signOut(ann);
    expect((await ann.get("/api/notes")).status).toBe(401);
  });

  test.each([
    ["GET", undefined],
    ["POST", { text: "slow" }],
  ])("a slow %s does not bring back the cookie after a sign-out", async (method, body) => {
    const { app, actions, signedIn } = await staged("Auth.js", startAuthJs);
    const ann = await signedIn("ann");
    const slow = gate();
    app.stalls.set(`${method} /api/notes`, slow.wait);
    const answered = ann.send(method, "/api/notes", body);
    await slow.reached;
    await actions.signOut(ann);
    slow.open();
    await answered;
    expect((await ann.get("/api/notes")).status).toBe(401);
  });
});

test("express-session: a hit renews the rolling cookie when it needs a lookup, and never with another's", async () => {
  const { t, actions, signedIn } = await staged("express-session", startExpressSession);
  const [laptop, phone] = [await signedIn("ann"), await signedIn("ann")];
  await actions.createTeam(laptop, "acme");
  for (const device of [phone, laptop]) await actions.switchTo(device, "acme");
  await laptop.get("/api/team/projects");
  const outcomes = [];
  for (const _ of Array(2)) {
    await t.settled();
    const { cacheStatus, headers } = await phone.get("/api/team/projects");
    outcomes.push([cacheStatus.includes("; hit"), headers["set-cookie"]?.map((line) => line.split(";")[0])]);
  }
  expect(outcomes).toEqual([
    [true, [phone.credentials().cookie]],
    [true, undefined],
  ]);
  expect(phone.credentials().cookie).not.toBe(laptop.credentials().cookie);
});

describe("Supabase", () => {
  test("a refreshed bearer token keeps its entries, and another session has its own", async () => {
    const { actions, signedIn, hits } = await staged("Supabase", startSupabase, { bearer: true });
    const ann = await signedIn("ann");
    const first = ann.headers.authorization;
    await hits(ann);
    await actions.renew(ann);
    expect(ann.headers.authorization).not.toBe(first);
    expect([await hits(ann), await hits(await signedIn("ann"))]).toEqual([true, false]);
  });

  test("a chunked cookie that is about to expire is refreshed by the origin, and then read from the cache", async () => {
    const { app, signedIn, hits, wrongReads } = await staged("Supabase", startSupabase);
    app.lifetime.seconds = 1;
    const ann = await signedIn("ann");
    app.lifetime.seconds = 3600;
    const before = cookiesOf(ann);
    expect(Object.keys(before)).toEqual(["sb-your-project-auth-token.0", "sb-your-project-auth-token.1"]);
    await hits(ann);
    expect(cookiesOf(ann)).not.toEqual(before);
    await hits(ann);
    expect([await hits(ann), wrongReads()]).toEqual([true, []]);
  });
});

describe("Clerk", () => {
  test.each([
    ["its cookies", false],
    ["its cookies and the header", true],
  ])("the next minute's token in %s keeps its entries, within one organization", async (_, bearer) => {
    const { actions, signedIn, hits, wrongReads } = await staged("Clerk", startClerk, { bearer });
    const ann = await signedIn("ann");
    await actions.switchTo(ann, "acme");
    await hits(ann, "/api/home");
    await actions.renew(ann);
    expect(await hits(ann, "/api/home")).toBe(true);
    await actions.switchTo(ann, "labs");
    expect([await hits(ann, "/api/home"), wrongReads()]).toEqual([false, []]);
  });

  test("where the suffixed cookie is somebody else's, which Clerk prefers, neither gets the other's data", async () => {
    const { signedIn, hits, wrongReads } = await staged("Clerk", startClerk);
    const [ann, bob] = [await signedIn("ann"), await signedIn("bob")];
    const both = ann.copy();
    both.setCookie(`__session_${SUFFIX}=${cookiesOf(bob).__session}`);
    expect((await both.get("/api/home")).json.user).toBe("user_bob");
    for (const device of [ann, both, bob]) await hits(device, "/api/home");
    await bob.post("/api/notes", { text: "by Bob" });
    await hits(both, "/api/home");
    await hits(bob, "/api/home");
    await both.post("/api/notes", { text: "by Bob too" });
    await hits(bob, "/api/home");
    expect(wrongReads()).toEqual([]);
  });
});

test("Cloudflare Access: a service token and another application's token pass uncached", async () => {
  const { signedIn, wrongReads } = await staged("Cloudflare Access", startAccess);
  const outcomes = [];
  for (const claims of [{ sub: "", email: undefined, common_name: "ci.access" }, { aud: ["another"] }]) {
    const response = await (await signedIn("ann", claims)).get("/api/home");
    outcomes.push([response.status, detail(response)]);
  }
  expect([outcomes, wrongReads()]).toEqual([
    [
      [200, "bad-credential"],
      [401, "bad-credential"],
    ],
    [],
  ]);
});
