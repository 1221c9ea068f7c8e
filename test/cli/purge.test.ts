import { expect, test } from "vitest";
import { freePort } from "../../src/node/listen.ts";
import { bearer, shop, warmed } from "../scenarios/fixtures.ts";
import { scenario } from "../support/scenario.ts";
import { at, cli, folderWith, json, patient, SLOW, utf16 } from "./run.ts";

const config = patient(shop);

test("each target clears what it names, and nothing else", SLOW, async () => {
  const t = await scenario({ config });
  const [u1, u2] = ["u1", "u2"].map((sub) => bearer(t.jwt({ sub })));
  const reads = {
    seven: ["/products/7"],
    eight: ["/products/8"],
    orders1: ["/orders", u1],
    margins1: ["/margins", u1],
    orders2: ["/orders", u2],
  };
  const refetched = await warmed(t, reads);
  for (const [args, cleared] of [
    ["-n u1 -g orders", ["orders1"]],
    ["--group orders --group product:7", ["seven", "orders1", "orders2"]],
    ["--namespace u1", ["orders1", "margins1"]],
    ["/products/8 https://any.test/margins", ["eight", "margins1"]],
    ["--prefix /products", ["seven", "eight"]],
    ["--all", Object.keys(reads)],
  ]) {
    expect((await cli(["purge", ...args.split(" ")], at(t))).code).toBe(0);
    expect(await refetched(), args).toEqual(cleared);
  }
  expect(await json(["purge", "--all", "--soft"], at(t))).toEqual({
    code: 0,
    ok: true,
    url: t.a.url,
    target: { all: true, soft: true },
  });
  expect((await t.a.get("/products/7")).cacheStatus).toContain("soft-purged");
});

test(".dev.vars is read as people save it, and the environment and --url outrank it", SLOW, async () => {
  const t = await scenario({ config });
  const { PURGE_SECRET } = t.bindings;
  for (const file of [
    `\uFEFFPURGE_SECRET="${PURGE_SECRET}"\r\nEDGESTASH_URL=${t.a.url}/\r\n`,
    `  # it's local\n \nexport PURGE_SECRET = '${PURGE_SECRET}' # mine\nEDGESTASH_URL=${t.a.url}`,
    utf16(`PURGE_SECRET=${PURGE_SECRET}\r\nEDGESTASH_URL=${t.a.url}\r\n`),
  ]) {
    expect(await json(["purge", "--all"], { cwd: folderWith({ ".dev.vars": file }) })).toMatchObject({
      code: 0,
    });
  }
  const cwd = folderWith({ ".dev.vars": `PURGE_SECRET=whsec_AAAA\nEDGESTASH_URL=${t.origin.url}` });
  expect(await json(["purge", "--all", "--url", t.b.url], { cwd, env: { PURGE_SECRET } })).toMatchObject({
    code: 0,
  });
});

test("a purge that is not confirmed fails by its cause, and prints no secret", SLOW, async () => {
  const t = await scenario({ config });
  for (const [env, cause] of [
    [{ PURGE_SECRET: "" }, "PURGE_SECRET is not set"],
    [{ PURGE_SECRET: "whsec_hunter2!" }, "PURGE_SECRET in the environment: expected"],
    [{ PURGE_SECRET: "whsec_hunter22" }, "PURGE_SECRET in the environment is not that of"],
    [{ EDGESTASH_URL: t.origin.url }, "not edgestash's"],
    [{ EDGESTASH_URL: `http://127.0.0.1:${await freePort()}` }, "ECONNREFUSED"],
  ]) {
    const { code, stdout, stderr } = await cli(["purge", "--all"], at(t, env));
    expect([code, stdout, stderr]).toEqual([1, "", expect.stringContaining(cause)]);
    expect(stderr).not.toContain("hunter2");
  }
});

test("explain follows an entry through a purge, for the user that -H names", SLOW, async () => {
  const t = await scenario({ config });
  const token = t.jwt({ sub: "u1" });
  const args = ["explain", "/orders", "-H", `Authorization: Bearer ${token}`];
  await warmed(t, { orders: ["/orders", bearer(token)] });
  expect(await json(args, at(t))).toMatchObject({
    code: 0,
    would: "hit",
    route: "/orders/*",
    namespace: "u1",
  });

  const cwd = folderWith({ headers: `Authorization: Bearer ${token}\r\n` });
  const env = { PURGE_SECRET: t.bindings.PURGE_SECRET };
  expect((await json(["explain", `${t.b.url}/orders`, "-H", "@headers"], { cwd, env })).would).toBe("hit");
  expect((await json(["explain", "/orders"], at(t))).reason).toContain("no-credential");

  await t.a.purge({ namespace: "u1", groups: ["orders"] });
  const { stdout } = await cli(args, at(t));
  expect(stdout).toMatch(/Would +miss.*Stamp +group orders in namespace u1: purged/s);
  expect([stdout.includes(token), t.origin.calls.length]).toEqual([false, 1]);
});
