// What the guide says of Better Auth, its warnings included.
import { expect, test } from "vitest";
import { startBetterAuth } from "../apps/auth/better-auth.ts";
import { untilTestEnds } from "../support/scenario.ts";
import { configUnder } from "./guide.ts";
import { startStage } from "./stage.ts";

const [PROJECTS, MEMBERS] = ["/api/team/projects", "/api/team/members"];

/** Ann owns a team, and has invited Bob. */
async function invited(config, options) {
  const stage = await untilTestEnds(startStage(() => startBetterAuth(options), config));
  const { actions, signedIn } = stage;
  const [ann, bob] = [await signedIn("ann"), await signedIn("bob")];
  const team = await actions.createTeam(ann, "acme");
  await actions.switchTo(ann, team);
  const invitation = await actions.invite(ann, "bob", team);
  /** Whether what `change` does shows in Ann's next read of `path`, which is cached until then. */
  async function reachesAnn(path, change) {
    await ann.get(path);
    expect(await stage.hits(ann, path)).toBe(true);
    await change();
    await ann.get(path);
    return stage.wrongReads().length === 0;
  }
  return { ...stage, ann, bob, team, reachesAnn, accept: () => actions.accept(bob, invitation) };
}

const sharing = configUnder("Share entries within a team");

test.each([
  [403, "the guide's lookup", sharing],
  [200, "get-session, which the guide warns of", { ...sharing, identity: configUnder("Identity").identity }],
])("a removed member gets a %i on a tenant's route with %s", async (status, _, config) => {
  const { actions, ann, bob, team, accept, hits } = await invited(config);
  await accept();
  await ann.get(PROJECTS);
  expect(await hits(bob, PROJECTS)).toBe(true);
  await actions.remove(ann, "bob", team);
  await ann.get(PROJECTS);
  await hits(ann, PROJECTS);
  expect((await bob.get(PROJECTS)).status).toBe(status);
});

test.each([
  [true, "Identity", false],
  [false, "Identity", true],
  [true, "A write to another tenant", true],
])("a new member shows at once: %s, under %s with cookieCache %s", async (shows, heading, cookieCache) => {
  const { reachesAnn, accept } = await invited(configUnder(heading), { cookieCache });
  expect(await reachesAnn(MEMBERS, accept)).toBe(shows);
});

test("a group reaches those who share data and no tenant", async () => {
  const { reachesAnn, accept, bob } = await invited(configUnder("Data shared beyond a tenant"));
  await accept();
  expect(await reachesAnn(PROJECTS, () => bob.post(PROJECTS, { text: "roof" }))).toBe(true);
});

test("the first example is answered as the guide shows", async () => {
  const { t, ann } = await invited(configUnder("Identity"));
  const read = () => t.a.get(PROJECTS, ann.credentials());
  await read();
  expect((await read()).cacheStatus).toMatch(/^edgestash; hit; ttl=\d+; detail=memory$/);
});

test.each([
  ["is named in the log, and soon left alone", {}, true],
  ["is lifted by the guide's setting", { "/get-session": false }, false],
])("a rate limit that our lookups use up %s", async (_, rules, limited) => {
  const customRules = { "/sign-*/*": false, ...rules };
  const rateLimit = { enabled: true, max: 2, window: 600, customRules };
  const stage = await untilTestEnds(
    startStage(() => startBetterAuth({ rateLimit }), configUnder("Identity")),
  );
  const devices = [];
  for (const user of ["ann", "bob", "cy", "di", "ed", "flo", "gus", "hal"])
    devices.push(await stage.signedIn(user));
  for (const device of devices) expect((await device.get("/api/notes")).status).toBe(200);
  await stage.t.settled();
  expect(stage.t.a.logs.join().includes("it answered 429, so exempt its path")).toBe(limited);
  if (limited) expect(stage.lookups()).toBeLessThan(devices.length);
  else expect(await stage.hits(devices.at(-1))).toBe(true);
});
