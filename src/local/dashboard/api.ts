import { Hono } from "hono";
import * as v from "valibot";
import type { Demo } from "../demo/start.ts";
import { userToken } from "../jwt.ts";
import type { LocalRedis } from "../redis/start.ts";
import { jsonBody } from "../serve.ts";
import type { Metrics, Snapshot } from "./metrics.ts";
import { relay } from "./relay.ts";

/**
 * The URLs of three isolates that share one Redis. `main` is the project's Worker as configured. The others
 * are for the dashboard: `second` has a memory of its own, and `auditor` also audits every hit.
 */
export type Isolates = Record<"main" | "second" | "auditor", string>;

export interface DashboardOptions {
  isolates: Isolates;
  /** Absent in front of the user's own API, to which the page sends nothing but GET requests. */
  demo: Demo | undefined;
  metrics: Metrics;
  purge(target: object): Promise<unknown>;
  jwtSecret: string;
  redis: LocalRedis["kind"];
}

export interface State extends Snapshot {
  workerUrl: string;
  redis: LocalRedis["kind"];
  demo?: { delayMs: number };
}

const Read = v.object({
  path: v.pipe(v.string(), v.startsWith("/", "must start with a slash")),
  user: v.optional(v.string(), ""),
  isolate: v.optional(v.picklist(["main", "second", "auditor"]), "main"),
});
const PriceChange = v.object({
  id: v.pipe(v.number(), v.integer()),
  price: v.number(),
  via: v.picklist(["worker", "back-office", "forgetful", "sql"]),
});

/** What the page's controls call. Each action answers with the list of requests that it made. */
export function api({ isolates, demo, metrics, purge, jwtSecret, redis }: DashboardOptions) {
  const app = new Hono()
    .get("/state", (c) => {
      return c.json({
        ...metrics.snapshot(),
        workerUrl: isolates.main,
        redis,
        demo: demo?.settings,
      } satisfies State);
    })
    .get("/token/:user", (c) => c.text(userToken(c.req.param("user"), jwtSecret)))
    .post("/read", async (c) => {
      const { path, user, isolate } = await jsonBody(c, Read);
      return c.json([await relay(isolates[isolate], path, { token: user && userToken(user, jwtSecret) })]);
    })
    .post("/purge", async (c) => {
      const target = await jsonBody(c, v.looseObject({}));
      const began = performance.now();
      const body = JSON.stringify((await purge(target)) ?? {});
      const request = `POST /_cache/purge ${JSON.stringify(target)}`;
      return c.json([{ request, status: 200, cacheStatus: null, ms: performance.now() - began, body }]);
    });
  if (!demo) return app;

  return app
    .post("/price", async (c) => c.json(await changePrice(isolates, demo, await jsonBody(c, PriceChange))))
    .post("/delay", async (c) => {
      const json = await jsonBody(c, v.looseObject({}));
      return c.json([await relay(demo.url, "/back-office/delay", { method: "PUT", json })]);
    });
}

/** Changes a price, then reads the product to show what the cache made of that. */
async function changePrice(
  isolates: Isolates,
  demo: Demo,
  { id, price, via }: v.InferOutput<typeof PriceChange>,
) {
  const path = `/products/${id}`;
  const change = { method: "PATCH", json: { price } };
  switch (via) {
    case "worker":
      return [await relay(isolates.main, path, change), await relay(isolates.main, path)];
    case "back-office":
      return [await relay(demo.url, `/back-office${path}`, change), await relay(isolates.main, path)];
    case "forgetful":
      // The first read makes sure that there is an entry to go wrong.
      return [
        await relay(isolates.main, path),
        await relay(demo.url, `/back-office${path}?purge=false`, change),
        await relay(isolates.auditor, path),
      ];
    case "sql":
      return [
        await relay(isolates.main, path),
        await relay(demo.url, `/back-office/sql${path}`, change),
        await relay(isolates.main, path),
      ];
  }
}
