import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { signJwt } from "../../src/node/jwt.ts";
import { listen } from "../../src/node/listen.ts";
import { optional } from "../../src/node/optional.ts";
import { startOrigin } from "../support/origin.ts";
import { hasRedisServer } from "../support/redis.ts";
import { untilTestEnds } from "../support/scenario.ts";
import { folderWith, runStack, wranglerToml } from "./stack-process.ts";

const SLOW = { timeout: 90_000 };

async function ownApi() {
  const origin = await startOrigin((req) => `call ${req.n}`, { record: true });
  onTestFinished(origin.stop);
  return origin;
}

/** Pastes the printed commands into a shell, and gives each response's Cache-Status and body. */
async function paste(output) {
  const script = output.slice(output.indexOf("\n# "));
  const { stdout } = await promisify(execFile)("sh", ["-ec", script], { env: { PATH: process.env.PATH } });
  return stdout
    .split("HTTP/1.1 ")
    .slice(1)
    .map((response) => ({
      status: Number(response.slice(0, 3)),
      hit: /^cache-status: edgestash; hit/im.test(response),
      body: response.split("\r\n\r\n")[1],
    }));
}

for (const [redis, env] of [
  ["redis-server", {}],
  // With a secret of the user's own, the commands fetch their token instead of showing it.
  ["embedded", { EDGESTASH_EMBEDDED_REDIS: "1", JWT_SECRET: "the-secret-of-a-real-deployment-0123" }],
]) {
  test.skipIf(redis === "redis-server" && !hasRedisServer)(
    `the printed commands work on ${redis}`,
    SLOW,
    async () => {
      const stack = runStack({ env });
      await stack.ready();
      expect(stack.output).toMatch(new RegExp(`Redis +${redis}`));
      expect(stack.output.includes("TOKEN=eyJ")).toBe(!env.JWT_SECRET);

      const answers = await paste(stack.output);
      expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 201, 200, 200, 200]);
      expect(answers.map(({ hit }) => hit)).toEqual([false, true, false, false, false, false, false]);
      const [first, again, orders, , moreOrders, , changed] = answers.map(({ body }) => JSON.parse(body));
      expect([first.price, again.price, changed.price]).toEqual([9.5, 9.5, 12.5]);
      expect([orders.length, moreOrders.length]).toEqual([2, 3]);
    },
  );
}

test("ORIGIN_URL fronts the user's own API, and a flood of requests prints a few lines", SLOW, async () => {
  const origin = await ownApi();
  const stack = runStack({ env: { ORIGIN_URL: origin.url } });
  const { worker } = await stack.ready();
  expect(origin.calls).toEqual([]);

  expect(await paste(stack.output)).toMatchObject([
    { body: "call 1" },
    { body: "call 1", hit: true },
    { status: 200 },
  ]);
  for (let count = 0; count < 300; count++) expect((await worker.get("/products")).text).toBe("call 2");
  await expect.poll(() => stack.output, { timeout: 10_000 }).toMatch(/… and \d+ more requests/);
  expect(stack.output.match(/^GET /gm).length).toBeLessThan(100);
});

test("a project's folder gives the routes, and .dev.vars the origin and the secrets", SLOW, async () => {
  const origin = await ownApi();
  const secrets = { purge: `whsec_${"A".repeat(32)}`, jwt: "a-jwt-secret-from-dev-vars-0123456789" };
  const cwd = folderWith({
    "wrangler.toml": wranglerToml(`[vars]\nORIGIN_URL = "${origin.url}/outranked"
      CACHE = { routes = [{ path = "/me", namespace = { claim = "sub" }, ttl = "1h" }] }`),
    ".dev.vars": [
      `\uFEFFORIGIN_URL=${origin.url}/v2`,
      `PURGE_SECRET="${secrets.purge}"`,
      `JWT_SECRET=${secrets.jwt}`,
      `UPSTASH_REDIS_REST_URL=${origin.url}/not-the-local-redis`,
    ].join("\r\n"),
  });
  const stack = runStack({ cwd });
  const { worker } = await stack.ready();
  const authorization = `Bearer ${signJwt({ sub: "u", exp: 2 ** 32 }, secrets.jwt)}`;
  const read = async () => (await worker.get("/me", { authorization })).text;

  expect([await read(), await read()]).toEqual(["call 1", "call 1"]);
  expect((await worker.purge({ namespace: "u" }, { secret: secrets.purge })).status).toBe(200);
  expect(await read()).toBe("call 2");
  expect(origin.calls.map(({ url }) => url)).toEqual(["/v2/me", "/v2/me"]);
  for (const secret of Object.values(secrets)) expect(stack.output).not.toContain(secret);
  expect(readdirSync(cwd).sort()).toEqual([".dev.vars", "wrangler.toml"]);
});

const npmStart = ["npm", "start", "--ignore-scripts", "--no-update-notifier"];

test.each([
  ["Ctrl-C", undefined, (pid) => process.kill(-pid, "SIGINT")],
  ["SIGTERM", undefined, (pid) => process.kill(pid, "SIGTERM")],
  ["Ctrl-C on npm start", npmStart, (pid) => process.kill(-pid, "SIGINT")],
  ["SIGTERM to npm start", npmStart, (pid) => process.kill(pid, "SIGTERM")],
])("%s leaves no process and no file", SLOW, async (_, command, stop) => {
  const TMPDIR = folderWith({});
  const stack = runStack({ command, env: { ORIGIN_URL: (await ownApi()).url, TMPDIR } });
  await stack.ready();
  expect(stack.processes()).toContainEqual(expect.stringContaining("workerd"));

  stop(stack.pid);
  await expect.poll(stack.processes, { timeout: 10_000 }).toEqual([]);
  expect(readdirSync(TMPDIR).filter((name) => /edgestash|miniflare/.test(name))).toEqual([]);
});

test.each([
  ["a wrong route", wranglerToml('[[vars.CACHE.routes]]\npath = "/a"\nttl = "soon"'), {}, /CACHE.*ttl/],
  ["a wrong origin", wranglerToml(), { ORIGIN_URL: "example" }, /ORIGIN_URL/],
  ["a wrong secret", wranglerToml(), { PURGE_SECRET: "whsec_!" }, /PURGE_SECRET/],
  ["broken TOML", "main = ", {}, /wrangler\.toml: Invalid TOML/],
  ["no main", 'compatibility_date = "2026-01-01"', {}, /wrangler\.toml: main is missing/],
  ["a PORT that is no port", wranglerToml(), { PORT: "80a" }, /PORT must be a whole number.*"80a"/],
  ["a negative delay", wranglerToml(), { DEMO_DELAY_MS: "-1" }, /DEMO_DELAY_MS must be/],
])("%s is named, and the stack exits with an error", SLOW, async (_, toml, env, message) => {
  const cwd = folderWith({ "wrangler.toml": toml });
  const stack = runStack({ cwd, env: { ORIGIN_URL: (await ownApi()).url, ...env } });
  expect(await stack.exitCode).toBe(1);
  expect(stack.output).toMatch(message);
  await expect.poll(stack.processes).toEqual([]);
});

test("a busy port is named", async () => {
  const { port } = new URL((await untilTestEnds(listen(createServer()))).url);
  const stack = runStack({ env: { PORT: port } });
  expect(await stack.exitCode).toBe(1);
  expect(stack.output).toContain(`Port ${port} on 127.0.0.1 is already in use`);
});

test("a package that is not installed is named, with the command that installs it", async () => {
  const load = () => createRequire(import.meta.url)("not-installed");
  await expect(optional("not-installed", load)).rejects.toThrow("npm install --save-dev not-installed");
});
