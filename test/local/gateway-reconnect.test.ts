import { expect, onTestFinished, test, vi } from "vitest";
import { connect } from "../../src/node/gateway/connect.ts";
import { hasRedisServer, startDedicatedRedis } from "../support/redis.ts";
import { untilTestEnds } from "../support/scenario.ts";

const SOCKET_TIMEOUT_MS = 10_000;

test.skipIf(!hasRedisServer)("a command that was cut off does not cost the next connection", async () => {
  const redis = await untilTestEnds(startDedicatedRedis());
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"], shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  const client = await connect(redis.url);
  onTestFinished(() => client.disconnect());

  client.blpop("nothing", 0).catch(() => {});
  await redis.restart();
  await expect.poll(() => client.ping()).toBe("PONG");
  const connection = await client.client("ID");
  await vi.advanceTimersByTimeAsync(SOCKET_TIMEOUT_MS + 1000);
  expect(await client.client("ID")).toBe(connection);
});
