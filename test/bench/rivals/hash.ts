// The simple way to cache sessions: a Redis hash for each user and group. A fill that a write overtakes stays.
import { Redis } from "@upstash/redis/cloudflare";
import { Hono } from "hono";
import { verify } from "hono/jwt";

let redis = null;
const users = new Map();

export default new Hono().all("/api/:group/:id", async (c) => {
  redis ??= Redis.fromEnv(c.env, {
    enableAutoPipelining: false,
    automaticDeserialization: false,
    enableTelemetry: false,
  });
  const token = c.req.header("authorization").slice("Bearer ".length);
  if (!users.has(token)) users.set(token, (await verify(token, c.env.JWT_SECRET, "HS256")).sub);
  const { group, id } = c.req.param();
  const key = `${users.get(token)}:${group}`;
  const fromOrigin = async () => (await fetch(c.env.ORIGIN_URL + c.req.path, c.req.raw)).text();
  if (c.req.method !== "GET") {
    const answer = await fromOrigin();
    await redis.del(key);
    return c.text(answer);
  }
  const stored = await redis.hget(key, id);
  if (stored !== null) return c.text(stored, 200, { "cache-status": "hash; hit" });
  const body = await fromOrigin();
  c.executionCtx.waitUntil(
    redis
      .pipeline()
      .hset(key, { [id]: body })
      .expire(key, 600)
      .exec(),
  );
  return c.text(body);
});
