import { createServer } from "node:http";
import type { Context } from "hono";
import { HTTPException } from "hono/http-exception";
import * as v from "valibot";
import { listen, type Service } from "./listen.ts";
import { optional } from "./optional.ts";

/** Serves a Hono app on loopback, by default on a free port. */
export async function serveApp(
  app: {
    fetch(request: Request): Response | Promise<Response>;
  },
  port = 0,
): Promise<Service> {
  const { getRequestListener } = await optional("@hono/node-server", () => import("@hono/node-server"));
  const listener = getRequestListener((request) => app.fetch(request), { overrideGlobalObjects: false });
  return listen(createServer(listener), port);
}

/** The request's JSON body, or a 400 that names what is wrong with it. */
export async function jsonBody<Schema extends v.GenericSchema>(c: Context, schema: Schema) {
  const input: unknown = await c.req.json().catch(() => {
    throw new HTTPException(400, { message: "The body must be JSON." });
  });
  const result = v.safeParse(schema, input);
  if (result.success) return result.output;
  const [issue] = result.issues;
  throw new HTTPException(400, { message: `${v.getDotPath(issue) ?? "body"}: ${issue.message}` });
}

/** Answers any failure as `{"error"}`. These apps are local, so the message is safe to show. */
export function errorAsJson(error: Error, c: Context): Response {
  return c.json({ error: error.message }, error instanceof HTTPException ? error.status : 500);
}
