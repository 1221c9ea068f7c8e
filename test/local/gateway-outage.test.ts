import { describe, expect, test } from "vitest";
import { startGateway } from "../../src/node/gateway/start.ts";
import { hasRedisServer, startDedicatedRedis } from "../support/redis.ts";
import { untilTestEnds } from "../support/scenario.ts";
import { restGateway, token } from "./rest.ts";

describe.skipIf(!hasRedisServer)("the gateway and its Redis", () => {
  test("fails at once while Redis is away, and runs none of it when Redis is back", async () => {
    const redis = await untilTestEnds(startDedicatedRedis());
    const { post, run } = await restGateway(redis.url);

    // Frozen, Redis leaves this command sent and unanswered when it dies.
    process.kill(redis.pid, "SIGSTOP");
    const inFlight = post("/", ["SET", "in-flight", "x"]);
    expect((await post("/", ["QUIT"])).status).toBe(400);
    await redis.stop();
    expect((await inFlight).status).toBe(503);

    for (const path of ["/pipeline", "/multi-exec"]) {
      const answer = await post(path, [["SET", "meanwhile", "x"]]);
      expect([answer.status, answer.json]).toEqual([503, { error: "ERR Redis is unavailable" }]);
    }

    await redis.restart();
    await expect.poll(() => run("PING"), { timeout: 5000 }).toEqual({ result: "PONG" });
    expect(await run("DBSIZE")).toEqual({ result: 0 });
  });

  test("says why it cannot start, without the password", async () => {
    const redis = await untilTestEnds(startDedicatedRedis({ requirepass: "right" }));
    const at = `127.0.0.1:${redis.port}`;
    const failure = (redisUrl) => startGateway({ redisUrl, token }).catch((error) => error.message);

    expect(await failure(`redis://:hunter2@${at}`)).toMatch(
      /^Cannot use Redis at [\d.:]+: WRONGPASS(?!.*hunter2)/,
    );
    expect(await failure(`redis://${at}`)).toContain("NOAUTH");
    expect(await failure(`redis://:right@${at}/99`)).toContain("DB index is out of range");
    expect(await failure(at)).toContain("must look like redis://");
    expect(await (await restGateway(`redis://:right@${at}`)).run("PING")).toEqual({ result: "PONG" });
    await redis.stop();
    expect(await failure(redis.url)).toContain("ECONNREFUSED");
  });
});
