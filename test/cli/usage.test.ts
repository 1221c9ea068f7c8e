import { expect, test } from "vitest";
import { freePort } from "../../src/node/listen.ts";
import { wranglerToml } from "../local/stack-process.ts";
import { scenario } from "../support/scenario.ts";
import { cli, folderWith, json, SLOW, serve } from "./run.ts";

test.each([
  "init",
  "dev",
  "check",
  "secret",
  "purge",
  "warm",
  "explain",
  "doctor",
  "dashboard",
  "gateway",
  "postgres",
])("%s --help has an example", SLOW, async (name) => {
  expect(await cli([name, "--help"])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(`Examples:\n  edgestash ${name}`),
  });
});

test.each([
  [[], "Name a command"],
  [["purje"], "Did you mean purge?"],
  [["explain"], "missing required argument 'url'"],
  [["explain", "products"], 'starts with "/"'],
  [["explain", "/a", "-H", "Bearer hunter2"], "Header 1 is not valid"],
  [["purge", "--all", "--secret=hunter2"], "unknown option '--secret'"],
  [["purge"], "Name what to purge"],
  [["purge", "--all", "/a"], "cannot be combined"],
  [["purge", "--group", ""], "purge.groups[0]"],
  [["purge", "--prefix", "/a/*"], "purge.prefixes[0]"],
  [["purge", "-n", "a", "-n", "b"], "one --namespace"],
  [["purge", "-n", "a", "/orders"], "narrows only --group"],
  [["purge", "--url", "/a"], "edgestash purge /a"],
  [["purge", "--all", "--url", "localhost:1"], "http:// or https://"],
  [["warm", "-c", "0"], "from 1 to 256"],
  [["gateway"], "--redis-url or REDIS_URL"],
  [["gateway", "--redis-url", "127.0.0.1:6379"], "redis://host:6379"],
  [["gateway", "--redis-url", "redis://:hunter2@127.0.0.1:1"], "in REDIS_URL"],
])("%j is wrong usage", SLOW, async (args, cause) => {
  const result = await json(args);
  expect(result).toEqual({ code: 2, ok: false, error: expect.stringContaining(cause) });
  expect(result.error).not.toContain("hunter2");
});

test("without --json an error goes to stderr alone", SLOW, async () => {
  expect(await cli(["check"])).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining("Run: edgestash init"),
  });
});

test("help and the version are JSON too", SLOW, async () => {
  expect(await json(["purge", "--help"])).toEqual({
    code: 0,
    ok: true,
    help: expect.stringContaining("--soft"),
  });
  expect((await json(["--version"])).version).toMatch(/^\d+\.\d+\.\d+$/);
});

test("secret prints a new one, which the Worker accepts", SLOW, async () => {
  const { stdout } = await cli(["secret"]);
  expect(stdout).toMatch(/^whsec_\S{44}\n$/);
  expect((await json(["secret"])).secret).not.toBe(stdout.trim());
  const t = await scenario({ bindings: { PURGE_SECRET: stdout }, config: { redisTimeout: "20s" } });
  expect((await t.a.purge({ all: true })).status).toBe(200);
});

test("dev --json keeps its log off stdout, and PORT leads the other commands to it", SLOW, async () => {
  const t = await scenario({ isolates: 1 });
  const cwd = folderWith({
    "wrangler.toml": wranglerToml(),
    ".dev.vars": `PURGE_SECRET=${t.bindings.PURGE_SECRET}`,
  });
  const { url, stop } = await serve(["dev", "--port", "0"], { cwd, env: { ORIGIN_URL: t.origin.url } });
  expect(await json(["purge", "--all"], { cwd, env: { PORT: new URL(url).port } })).toMatchObject({
    code: 0,
    url,
  });
  const { code, stdout, stderr } = await stop();
  expect([code, JSON.parse(stdout).url, stderr]).toEqual([
    0,
    url,
    expect.stringContaining("edgestash is running"),
  ]);
});

test("gateway needs a token and a Redis, and never prints a password", SLOW, async () => {
  const t = await scenario({ isolates: 1 });
  expect(await json(["gateway", "--redis-url", t.redisUrl])).toMatchObject({
    code: 1,
    error: expect.stringContaining("UPSTASH_REDIS_REST_TOKEN is not set"),
  });
  const env = {
    UPSTASH_REDIS_REST_TOKEN: "token",
    REDIS_URL: `redis://:hunter2@127.0.0.1:${await freePort()}`,
  };
  const { code, error } = await json(["gateway", "--port", "0"], { env });
  expect([code, error, error.includes("hunter2")]).toEqual([
    1,
    expect.stringContaining("Cannot use Redis"),
    false,
  ]);
});
