// Better Auth from a page on another origin, with the browser's own cookies, CORS checks and HTTP cache.
import { createServer } from "node:http";
import { describe, expect, test } from "vitest";
import { listen } from "../../src/node/listen.ts";
import { PRIVATE_PATHS, TEAM_PATHS } from "../apps/auth/api.ts";
import { startBetterAuth } from "../apps/auth/better-auth.ts";
import { Device } from "../apps/auth/device.ts";
import { hasChromium, useChromium } from "../local/browser.ts";
import { untilTestEnds } from "../support/scenario.ts";
import { configUnder } from "./guide.ts";
import { startStage } from "./stage.ts";

const PATHS = [...PRIVATE_PATHS, ...TEAM_PATHS];

/** Runs in the page. */
async function fetchFromPage([url, method, body]) {
  const headers = body ? { "content-type": "application/json" } : {};
  const response = await fetch(url, { method, headers, body, credentials: "include" });
  return {
    status: response.status,
    text: await response.text(),
    cacheStatus: response.headers.get("cache-status"),
  };
}

describe.skipIf(!hasChromium)("in Chromium (skipped when there is none on PATH)", () => {
  const { newPage } = useChromium();

  test.each(["Identity", "Share entries within a team"])(
    "two people take turns in one browser, under %s",
    { timeout: 120_000 },
    async (heading) => {
      const site = await untilTestEnds(listen(createServer((_, res) => res.end("<!doctype html>"))));
      const { t, app, actions } = await untilTestEnds(
        startStage(() => startBetterAuth({ page: site.url }), configUnder(heading)),
      );
      const page = await newPage();
      await page.goto(site.url);

      async function transport(method, path, { body } = {}) {
        const response = await page.evaluate(fetchFromPage, [t.a.url + path, method, body]);
        return { ...response, headers: {}, json: JSON.parse(response.text) };
      }
      /** Loads all at once, as a page does, and then again. Each answer must be the origin's own. */
      async function look() {
        const cookie = (await page.context().cookies())
          .map(({ name, value }) => `${name}=${value}`)
          .join("; ");
        const due = await Promise.all(
          PATHS.map(async (path) => {
            const response = await fetch(app.url + path, { headers: { cookie } });
            return { status: response.status, text: await response.text() };
          }),
        );
        const load = () => Promise.all(PATHS.map((path) => transport("GET", path)));
        expect(await load()).toMatchObject(due);
        await t.settled();
        const again = await load();
        expect(again).toMatchObject(due);
        return again
          .map(({ status, cacheStatus }) => (cacheStatus.includes("; hit") ? "hit" : status))
          .join(" ");
      }
      const [ann, bob] = ["ann", "bob"].map((user) => new Device(user, transport));
      const [ALL, NO_TEAM, NOBODY] = ["hit hit hit hit hit", "hit hit hit 403 403", "401 401 401 401 401"];

      await actions.signIn(ann);
      const team = await actions.createTeam(ann, "acme");
      const invitation = await actions.invite(ann, "bob", team);
      expect(await look()).toBe(ALL);
      await ann.post("/api/notes", { text: "for Ann's eyes" });
      expect(await look()).toBe(ALL);
      await actions.signOut(ann);
      expect(await look()).toBe(NOBODY);

      await actions.signIn(bob);
      expect(await look()).toBe(NO_TEAM);
      await actions.accept(bob, invitation);
      await bob.post("/api/team/projects", { text: "roof" });
      expect(await look()).toBe(ALL);

      // Bob has not signed out.
      await actions.signIn(ann);
      expect(await look()).toBe(NO_TEAM);
      await actions.switchTo(ann, team);
      expect(await look()).toBe(ALL);
      await actions.remove(ann, "bob", team);
      expect(await look()).toBe(ALL);
    },
  );
});
