import { Hono } from "hono";
import * as v from "valibot";
import { isSafe } from "../../http/methods.ts";
import type { Demo } from "../dev/demo/start.ts";
import type { LocalRedis } from "../dev/redis/start.ts";
import { userToken } from "../jwt.ts";
import { jsonBody } from "../serve.ts";
import { relay, withJson } from "./relay.ts";

/**
 * The URLs of three isolates that share one Redis. `main` is the project's Worker as configured. The others
 * are for the dashboard: `second` has a memory of its own, and `auditor` also audits every hit.
 */
export type Isolates = Record<"main" | "second" | "auditor", string>;

export interface LocalStack {
  isolates: Isolates;
  /** Absent in front of the user's own API, to which the page sends no writes. */
  demo: Demo | undefined;
  purge(target: object): Promise<unknown>;
  jwtSecret: string;
  redis: LocalRedis["kind"];
}

/** These say how the request travels, which is not the sender's to choose. */
const FRAMING = ["connection", "content-length", "expect", "transfer-encoding", "upgrade"];

// A message never quotes a value, which is often a credential.
const HeaderName = v.pipe(
  v.string(),
  v.regex(/^[\w!#$%&'*+.^`|~-]+$/, "is not a header's name"),
  v.toLowerCase(),
  v.notValues(FRAMING, "is set by the connection"),
);
const HeaderValue = v.pipe(
  v.string("must be text"),
  v.regex(/^[\t -~\x80-\xff]*$/, "must be Latin-1 on one line"),
);

const Read = v.object({
  method: v.optional(v.pipe(v.string(), v.check(isSafe, "must be a safe method, such as GET")), "GET"),
  headers: v.optional(v.record(HeaderName, HeaderValue, "must be an object"), {}),
  body: v.optional(v.string()),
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
export function actions({ isolates, demo, purge, jwtSecret }: LocalStack) {
  const app = new Hono()
    .get("/token/:user", (c) => c.text(userToken(c.req.param("user"), jwtSecret)))
    .post("/read", async (c) => {
      const { path, user, isolate, ...request } = await jsonBody(c, Read);
      if (user)
        request.headers = { authorization: `Bearer ${userToken(user, jwtSecret)}`, ...request.headers };
      return c.json([await relay(isolates[isolate], path, request)]);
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
      return c.json([await relay(demo.url, "/back-office/delay", withJson("PUT", json))]);
    });
}

/** Changes a price, then reads the product to show what the cache made of that. */
async function changePrice(
  isolates: Isolates,
  demo: Demo,
  { id, price, via }: v.InferOutput<typeof PriceChange>,
) {
  const path = `/products/${id}`;
  const change = withJson("PATCH", { price });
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
