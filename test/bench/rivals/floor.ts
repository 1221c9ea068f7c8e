// The most that Hono can do in workerd: fixed bytes, and no cache.
import { Hono } from "hono";
import { SIZES, sampleJson } from "../samples.ts";

const bodies = Object.fromEntries(
  Object.entries(SIZES).map(([name, bytes]) => [name, new TextEncoder().encode(sampleJson(bytes))]),
);

export default new Hono().get("/:route/:size/:id", (c) =>
  c.body(bodies[c.req.param("size")], 200, { "content-type": "application/json" }),
);
