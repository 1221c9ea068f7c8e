import type { MiddlewareHandler } from "hono";

/**
 * The dashboard signs purges and tokens, and any site that the user visits can aim requests at loopback.
 * A foreign Host is DNS rebinding; a foreign Origin is another site's script or form. A browser sends
 * JSON to another site only after a preflight, which gets no permission here.
 */
export const ownSiteOnly: MiddlewareHandler = async (c, next) => {
  const { host = "", origin, "content-type": type = "" } = c.req.header();
  if (!/^(127\.0\.0\.1|localhost):\d+$/.test(host) || (origin !== undefined && origin !== `http://${host}`)) {
    return c.json({ error: "The dashboard answers only its own page." }, 403);
  }
  if (c.req.method === "POST" && !/^application\/json\b/i.test(type)) {
    return c.json({ error: "Send Content-Type: application/json." }, 415);
  }
  c.header("cache-control", "no-store");
  return next();
};
