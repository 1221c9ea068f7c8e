import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { root } from "../support/bundles.ts";
import { hasChromium, PATIENTLY, useChromium } from "./browser.ts";
import { launchStack, wranglerToml } from "./stack-process.ts";

const JSON_TYPE = { "content-type": "application/json" };

/** The demo's own settings, under which a loaded machine does not pass for a Redis outage. */
function demoToml() {
  const own = readFileSync(join(root, "wrangler.toml"), "utf8");
  return wranglerToml(`[vars.CACHE]\nredisTimeout = "20s"\n${own.slice(own.indexOf("[vars.CACHE."))}`);
}

let cwd = null;
let stack = null;
let running = null;
beforeAll(async () => {
  cwd = mkdtempSync(join(tmpdir(), "edgestash-test-"));
  writeFileSync(join(cwd, "wrangler.toml"), demoToml());
  stack = launchStack({ cwd, env: { DEMO_DELAY_MS: "20" } });
  running = await stack.ready();
}, 180_000);
afterAll(async () => {
  await stack.close();
  rmSync(cwd, { recursive: true });
});

test("another site can neither drive the dashboard nor read from it", async () => {
  const { dashboard, worker } = running;
  const purge = (headers) => dashboard.send("POST", "/api/purge", { headers, body: '{"all":true}' });
  const isCached = async () => (await worker.get("/products/8")).cacheStatus.includes("; hit");
  await expect.poll(isCached, PATIENTLY).toBe(true);

  for (const origin of ["https://other.example", "null", worker.url]) {
    expect((await purge({ ...JSON_TYPE, origin })).status).toBe(403);
  }
  expect((await purge({ "content-type": "text/plain" })).status).toBe(415);
  expect((await dashboard.get("/api/token/alice", { host: "other.example:80" })).status).toBe(403);
  expect(await isCached()).toBe(true);

  expect((await purge({ ...JSON_TYPE, origin: dashboard.url })).status).toBe(200);
  expect(await isCached()).toBe(false);
});

test.each([
  [{ method: "DELETE" }, "method: must be a safe method, such as GET"],
  [{ headers: { "x-key": "hunter2\nx: y" } }, "headers.x-key: must be Latin-1 on one line"],
  [{ headers: { "x key": "hunter2" } }, "headers.x key: is not a header's name"],
  [{ headers: { "Content-Length": "5" } }, "headers.Content-Length: is set by the connection"],
])("the dashboard refuses to send %j", async (fields, error) => {
  const body = JSON.stringify({ path: "/products/3", ...fields });
  const answer = await running.dashboard.send("POST", "/api/read", { headers: JSON_TYPE, body });
  expect([answer.status, answer.json.error]).toEqual([400, error]);
});

test("the dashboard sends requests to the Worker only", async () => {
  const body = JSON.stringify({ path: `@${new URL(running.origin.url).host}/products` });
  const answer = await running.dashboard.send("POST", "/api/read", { headers: JSON_TYPE, body });
  expect([answer.status, answer.json.error]).toEqual([400, "path: must start with a slash"]);
});

describe.skipIf(!hasChromium)(
  "in Chromium (skipped when there is none on PATH)",
  { timeout: 180_000 },
  () => {
    const browser = useChromium();

    async function openDashboard() {
      const { page, text, press } = await browser.open(running.dashboard.url);
      await page.locator("#price").waitFor();
      async function send(path, user = "anonymous", isolate = "main") {
        await page.getByLabel("Path").fill(path);
        await page.getByLabel("User").selectOption({ label: user });
        await page.getByLabel("Isolate").selectOption({ label: isolate });
        return press("Send");
      }
      return { page, text, press, send };
    }

    test("each user gets their own entry, and a purge in one namespace spares the other", async () => {
      const { page, press, send } = await openDashboard();
      expect(await send("/orders", "alice")).toMatch(/stored[\s\S]*"alice"/);
      expect(await send("/orders", "bob")).toMatch(/stored[\s\S]*"bob"/);
      expect(await send("/orders", "alice")).toMatch(/hit.*memory[\s\S]*"alice"/);
      expect(await send("/orders", "alice", "second")).toMatch(/hit.*redis[\s\S]*"alice"/);
      expect(await send("/orders")).toContain("→ 401");

      await page.getByLabel("Group").fill("orders");
      await page.getByLabel("Namespace").fill("alice");
      expect(await press("Purge")).toContain("→ 200");
      expect(await send("/orders", "alice")).toContain("stored");
      expect(await send("/orders", "bob")).toContain("; hit");
    });

    test("what a user typed or an API answered stays text", async () => {
      const { page, send } = await openDashboard();
      const name = "<b id=injected>bold</b>";
      await running.worker.send("PATCH", "/products/7", { body: JSON.stringify({ name }) });
      expect(await send("/products/7")).toContain(name);
      expect(await send(`/${name}`)).toContain(name);
      expect(await page.locator("#injected").count()).toBe(0);
    });

    test("a plain SQL update is caught by the relay", async () => {
      const { page, press, send } = await openDashboard();
      await send("/products/5");
      await page.getByLabel("Product").fill("5");
      expect(await press("In plain SQL, which the relay catches")).toMatch(
        /; hit[\s\S]*"price":32[\s\S]*PATCH[\s\S]*GET[\s\S]*stored[\s\S]*"price":12\b/,
      );
    });

    test("a refused webhook is shown with its cause, on the page and in the terminal", async () => {
      const { page, text } = await openDashboard();
      expect(await page.locator("#hooks").isVisible()).toBe(false);
      await running.worker.send("POST", "/_cache/hooks/%3Ci%3Ecms", { body: "{}" });
      await text("#refusals").toBe("<i>cms 404 There is no hook of that name.");
      expect(await page.locator("#hooks").isVisible()).toBe(true);
      await expect
        .poll(() => stack.output, PATIENTLY)
        .toContain("hook <i>cms purged nothing and answered 404: There is no hook of that name.");
    });

    test("the reason for a miss can be read at any width, without scrolling sideways", async () => {
      const { page, text, send } = await openDashboard();
      await send("/orders/1");
      await text("#routes").toContain("no-credential");

      for (const width of [320, 480, 720, 721, 900, 1100, 1200, 1300, 1360, 1920]) {
        await page.setViewportSize({ width, height: 880 });
        const { clipped, narrowest } = await page.getByRole("region", { name: "Routes" }).evaluate((box) => {
          const reasons = [...box.querySelectorAll("td:last-child:not(:empty)")];
          return {
            clipped: box.scrollWidth - box.clientWidth,
            narrowest: Math.min(...reasons.map((cell) => cell.clientWidth)),
          };
        });
        expect.soft(clipped, `pixels clipped at ${width}`).toBe(0);
        expect.soft(narrowest, `room for a reason at ${width}`).toBeGreaterThan(200);
      }
    });

    // To renew the picture in the docs: EDGESTASH_SCREENSHOT=docs/dashboard.png npm test -- local/dashboard.test -t charts
    test("changes are seen at once, a forgotten purge is found, and the charts follow", async () => {
      const { page, text, press, send } = await openDashboard();
      await send("/products/1");
      expect(await press("Through the Worker")).toMatch(/GET[\s\S]*"price":12\b/);
      expect(await press("In the back office")).toMatch(/GET[\s\S]*"price":13\b/);
      await text("#finding-count").toBe("0");

      expect(await press("In the back office, and forget the purge")).toMatch(
        /"price":14[\s\S]*; hit[\s\S]*"price":13/,
      );
      await text("#findings").toContain("route /products/:id, groups product:1");
      await text("#findings").toMatch(/^Changed answer \/products\/1\n/);
      await text("#finding-count").toBe("1");
      expect(await send("/products/1")).toContain('"price":14');

      const chart = () => page.locator("#commands-chart canvas").evaluate((canvas) => canvas.toDataURL());
      const before = await chart();
      await page.getByLabel("Steady traffic").check();
      await text("#hit-ratio").toMatch(/^[5-9]\d% of [\d,]{3}/);
      for (const source of ["memory", "redis", "origin"]) await text(`#${source}-ms`).toMatch(/\d ms/);
      await text("#commands").toMatch(/^[\d,]{3}/);
      await expect.poll(chart, PATIENTLY).not.toBe(before);
      await text("#routes").toMatch(/\/products\/:id\s+\d+\s+\d+ writes?\s+\d+%/);

      await page.getByLabel("Query delay").fill("200");
      await press("Set");
      await text("#stack").toContain("200 ms a query");
      if (process.env.EDGESTASH_SCREENSHOT) await photograph(page, press, process.env.EDGESTASH_SCREENSHOT);
    });

    test("a browser revalidates by ETag, and sees a purge on its next fetch", async () => {
      const page = await browser.newPage();
      await page.goto(`${running.worker.url}/products/2`);
      const devtools = await page.context().newCDPSession(page);
      const onTheWire = [];
      devtools.on("Network.responseReceivedExtraInfo", ({ statusCode, headers }) => {
        if (statusCode !== 404) onTheWire.push([statusCode, new Headers(headers).get("etag")]);
      });
      await devtools.send("Network.enable");
      const price = () => page.evaluate(async () => (await (await fetch("/products/4")).json()).price);

      expect([await price(), await price()]).toEqual([4.25, 4.25]);
      await running.origin.send("PATCH", "/back-office/products/4", { body: '{"price":5}' });
      expect(await price()).toBe(5);

      await expect.poll(() => onTheWire.map(([status]) => status), PATIENTLY).toEqual([200, 304, 200]);
      const [first, revalidated, changed] = onTheWire.map(([, etag]) => etag);
      expect(revalidated).toBe(first);
      expect(changed).not.toBe(first);
    });
  },
);

/** Fills the charts' whole minute with traffic, purges and findings, then takes the picture. */
async function photograph(page, press, path) {
  const { dashboard, worker } = running;
  for (let round = 1; round <= 9; round++) {
    await page.waitForTimeout(5500);
    await worker.get(`/orders/${round}`);
    if (round % 3 === 0) await press("In the back office, and forget the purge");
    else if (round % 3 === 1) await press("Through the Worker");
    else await dashboard.send("POST", "/api/purge", { headers: JSON_TYPE, body: '{"all":true}' });
  }
  await page.waitForTimeout(3000);
  await page.screenshot({ path, fullPage: true });
}
