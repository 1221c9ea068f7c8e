import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { isHit, publicRoute, shop, sideServer } from "../scenarios/fixtures.ts";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { at, cli, folderWith, json, onTerminal, patient, SLOW, utf16 } from "./run.ts";

const config = patient(publicRoute());
const fetched = (t) => t.origin.calls.map(({ url }) => url).sort();
const urlset = (...locations) =>
  `<?xml version="1.0"?>\n<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">${locations.map((one) => `<url><loc>${one}</loc></url>`).join("\n")}</urlset>`;

test("a list fills the cache once for each URL, and is summed up by Cache-Status", SLOW, async () => {
  const answers = { "/private": { headers: { "cache-control": "no-store" } }, "/gone": { status: 404 } };
  const t = await scenario({ config, origin: (req) => answers[req.url] ?? "body" });
  const cwd = folderWith({
    "urls.txt": utf16(`# list\r\n/a\r\n\r\n  /b?x=1 # two\r\n"${t.a.url}/a#top"\r\n`),
  });
  expect(await json(["warm", "urls.txt"], { ...at(t), cwd })).toEqual({
    code: 0,
    ok: true,
    total: 2,
    outcomes: { stored: 2 },
    failures: [],
  });
  await t.settled();
  expect([isHit(await t.b.get("/b?x=1")), fetched(t)]).toEqual([true, ["/a", "/b?x=1"]]);

  const { code, stdout, stderr } = await cli(["warm", "-c", "1"], { ...at(t), input: "/a\n/private\n/gone" });
  expect([code, stderr]).toEqual([1, ""]);
  expect(stdout).toMatch(/1 +hit\n +1 +not stored \(no-store\)\n +1 +failed\n.*\/gone: Status 404/);
});

test("no more requests are open than --concurrency allows", SLOW, async () => {
  const stall = gate();
  const t = await scenario({ config, origin: () => stall.wait().then(() => "body") });
  const input = Array.from({ length: 12 }, (_, index) => `/${index}`).join("\n");
  const warming = json(["warm", "--concurrency", "3"], { ...at(t), input });
  await expect.poll(() => t.origin.calls.length, { timeout: 60_000 }).toBe(3);
  await t.settled();
  expect(t.origin.calls).toHaveLength(3);
  stall.open();
  expect((await warming).outcomes).toEqual({ stored: 12 });
});

test("an index leads to its sitemaps, through a redirect, gzip and a cycle", SLOW, async () => {
  const t = await scenario({ config });
  const seen = [];
  const site = await sideServer((req, res) => {
    seen.push(req.headers["x-key"]);
    if (req.url === "/moved") return res.writeHead(301, { location: "/two.xml.gz" }).end();
    const maps = ["one.xml", "moved", "index.xml"].map(
      (name) => `<sitemap><loc>${site.url}/${name}</loc></sitemap>`,
    );
    const files = {
      "/index.xml": `<sitemapindex>${maps.join("")}</sitemapindex>`,
      "/one.xml": urlset(
        `\n ${site.url}/a?x=1&amp;y=2 `,
        `${site.url}/b</loc><image:image><image:loc>/picture</image:loc></image:image><loc>/b`,
      ),
      "/two.xml.gz": gzipSync(urlset(`<![CDATA[${site.url}/c]]>`)),
    };
    res.end(files[req.url]);
  });
  expect(await json(["warm", `${site.url}/index.xml`, "--url", t.a.url, "-H", "X-Key: 1"])).toMatchObject({
    code: 0,
    total: 3,
  });
  expect(fetched(t)).toEqual(["/a?x=1&y=2", "/b", "/c"]);
  expect(seen).toEqual(Array(4).fill(undefined));
});

test("headers fill a user's entries, and go to no other host", SLOW, async () => {
  const t = await scenario({ config: patient(shop) });
  const args = ["warm", "-H", `Authorization: Bearer ${t.jwt({ sub: "u1" })}`];
  expect((await json(args, { ...at(t), input: "/orders" })).outcomes).toEqual({ stored: 1 });
  const input = `${t.origin.url}/direct`;
  expect(await json(args, { ...at(t), input })).toMatchObject({
    code: 2,
    error: expect.stringContaining("only to the Worker"),
  });
  expect(fetched(t)).toEqual(["/orders"]);
  expect((await json(["warm"], { ...at(t), input })).failures[0].reason).toContain(
    "did not come through edgestash",
  );
});

test("a bad list is refused by its cause, before any request", SLOW, async () => {
  const t = await scenario({ config, isolates: 1 });
  for (const [input, cause] of [
    ["", "no URL in standard input"],
    ["/a\nproducts", "line 2: expected one path"],
    ["/a\t3", "line 1: expected one path"],
    [Buffer.from("/a\n/café", "latin1"), "line 2 is not valid utf-8"],
    ["<html></html>", "is no sitemap"],
    [urlset("/a").slice(0, -4), "not well-formed XML"],
    ["<sitemapindex><sitemap><loc>/local.xml</loc></sitemap></sitemapindex>", "needs an absolute URL"],
  ]) {
    expect(await json(["warm"], { ...at(t), input })).toEqual({
      code: 1,
      ok: false,
      error: expect.stringContaining(cause),
    });
  }
  expect((await json(["warm", "none.txt"], at(t))).error).toContain("no such file");
  expect(t.origin.calls).toEqual([]);
});

test("a terminal gets a progress bar", SLOW, async () => {
  const t = await scenario({ config, isolates: 1 });
  const { code, stdout } = await onTerminal(["warm", "urls"], {
    ...at(t),
    cwd: folderWith({ urls: "/a\n/b" }),
  });
  expect([code, stdout]).toEqual([0, expect.stringMatching(/- 0\/2.*2 +stored/s)]);
});
