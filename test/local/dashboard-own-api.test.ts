import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test } from "vitest";
import { startOrigin } from "../support/origin.ts";
import { hasChromium, PATIENTLY, useChromium } from "./browser.ts";
import { folderWith, runStack, wranglerToml } from "./stack-process.ts";

const ROUTES = `
[[vars.CACHE.routes]]
path = "/api/*"
namespace = { cookie = "sid" }
ttl = "10m"
`;

describe.skipIf(!hasChromium)(
  "in Chromium (skipped when there is none on PATH)",
  { timeout: 120_000 },
  () => {
    const browser = useChromium();

    async function inFrontOf(handler, settings = "") {
      const origin = await startOrigin(handler, { record: true, onError: console.error });
      onTestFinished(origin.stop);
      const toml = wranglerToml(`[vars.CACHE]\nredisTimeout = "20s"\n${settings}\n${ROUTES}`);
      const stack = runStack({ cwd: folderWith({ "wrangler.toml": toml }), env: { ORIGIN_URL: origin.url } });
      const { worker, dashboard } = await stack.ready();
      return { origin, stack, worker, ...(await browser.open(dashboard.url)) };
    }

    test("the page has nothing of the demo, and sends any safe request with any header", async () => {
      const { origin, page, text, press } = await inFrontOf(({ url, headers }, res) => {
        if (url === "/events")
          return void res.writeHead(200, { "content-type": "text/event-stream" }).write("data: 1\n\n");
        if (url === "/zipped")
          return { headers: { "content-encoding": "gzip" }, body: gzipSync("plain words") };
        return { headers: { etag: '"1"', "x-served-by": "origin-7" }, body: `for ${headers.cookie}` };
      });
      const send = async (path, headers = "") => {
        await page.getByLabel("Path").fill(path);
        await page.getByLabel("Headers").fill(headers);
        return press("Send");
      };
      await text("#stack").toContain("your API");
      const values = await page
        .locator("input:visible")
        .evaluateAll((inputs) => inputs.map(({ value }) => value));
      expect(`${await page.locator("body").innerText()} ${values}`).not.toMatch(/product|alice|database/i);

      await page.getByLabel("Cookie").fill("sid=ann");
      expect(await send("/api/me", "X-Team: a:b\nOrigin: https://app.example")).toMatch(
        /stored.*for sid=ann/s,
      );
      expect(origin.calls[0].headers).toMatchObject({ "x-team": "a:b", origin: "https://app.example" });
      expect(await send("/api/me", "Origin: https://app.example\nIf-None-Match: *")).toMatch(/→ 304.*; hit/s);
      await page.getByText("Response headers").click();
      await text("#result").toContain("etag: ");
      await text("#routes").toMatch(/^\/api\/me\s+route \/api\/\*\s+2\s+50%/);

      expect(await send("/api/me", "no colon")).toBe('Write header 1 as "Name: value".');
      expect(await send("/zipped", "Accept-Encoding: gzip\nRange: pages=1")).toContain("plain words");
      expect(await send("/events")).toContain("data: 1");

      await page.getByLabel("Method").selectOption("REPORT");
      await page.getByLabel("Body").fill("é");
      await send("/calendar");
      expect(origin.calls.at(-1)).toMatchObject({ method: "REPORT", body: Buffer.from("é") });
    });

    test("shadow mode shows its would-be ratio, and every finding with the writes before it", async () => {
      const api = { version: 1, revoked: false };
      const { stack, worker, page, text } = await inFrontOf(({ method, url }) => {
        if (method === "POST") return `${++api.version}`;
        if (url === "/api/live") return { headers: { "cache-control": "no-store" } };
        return url === "/api/me" ? { status: api.revoked ? 401 : 200 } : `${api.version}`;
      }, "audit = { shadow = true }");
      const paths = ["/api/me", ...[1, 2, 3, 4].map((id) => `/api/boards/${id}`)];
      const readAll = () => Promise.all(paths.map((path) => worker.get(path, { cookie: "sid=ann" })));

      await readAll();
      await text("#hit-ratio").toBe("0% of 5");
      await readAll();
      await text("#hit-ratio").toBe("50% of 10");
      await worker.send("POST", "/api/boards/rename?key=hunter2", { headers: { cookie: "sid=bob" } });
      api.revoked = true;
      await readAll();
      await worker.get("/api/live", { cookie: "sid=ann" });
      await worker.get("/api/nobody");

      await text("#notice").toContain("would have answered 59% of 17 reads, 5 of them wrongly");
      await text("#ratio-name").toBe("Would-be hit ratio");
      await text("#routes").toMatch(/\/api\/boards\/:id\s+route \S+\s+12\s+67%\s+would be\s+4 wrong/);
      await text("#routes").toMatch(/no-store ×1.*ignoreNoStore/s);
      await text("#routes").toContain("no-credential ×1");
      const findings = await page.locator("#findings > li").allInnerTexts();
      expect(findings.map((one) => one.split("\n")[0]).sort()).toEqual([
        ...paths.slice(1).map((path) => `Changed answer ${path}`),
        "Revoked session /api/me",
      ]);
      for (const one of findings) expect(one).toContain("POST /api/boards/rename 200");
      await expect
        .poll(() => stack.output, PATIENTLY)
        .toContain("/api/me is still cached for a revoked session");
    });
  },
);
