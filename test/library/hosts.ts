import { fork } from "node:child_process";
import { once } from "node:events";
import { afterAll, beforeAll, beforeEach } from "vitest";
import { createClient } from "../support/client.ts";
import { startScenario } from "../support/world.ts";

export const HOSTS = ["workerd", "Node"];

/**
 * Runs fixtures/app.ts twice on one Redis, as `t.a` and `t.b`, for all tests of a suite. Each test starts with an
 * empty cache and may set `t.answer`, the origin's script. `t.calls()` counts the origin's calls.
 */
export function appOn(host) {
  const t = { calls: () => t.origin.calls.length };
  const children = [];

  async function onNode() {
    const child = fork(new URL("fixtures/on-node.ts", import.meta.url), {
      env: t.bindings,
      execArgv: [],
      stdio: ["ignore", "ignore", "ignore", "ipc"],
    });
    children.push(child);
    const [port] = await once(child, "message");
    return createClient(`http://127.0.0.1:${port}`, t.bindings.PURGE_SECRET);
  }

  beforeAll(async () => {
    const entry = new URL("fixtures/app.ts", import.meta.url);
    Object.assign(t, await startScenario({ entry, origin: (req, res) => t.answer(req, res) }));
    if (host === "Node") [t.a, t.b] = await Promise.all([onNode(), onNode()]);
    t.purge = (target) => t.b.signed("/routed/_cache/purge", target);
  }, 90_000);

  beforeEach(async () => {
    t.gateway.intercept = undefined;
    await t.settled();
    await t.redis.flushall();
    t.origin.calls.length = 0;
    t.answer = () => `${t.calls()}`;
  });

  afterAll(async () => {
    for (const child of children) child.kill();
    await t.close?.();
  });
  return t;
}

export const as = (user, more) => ({ authorization: user, ...more });
