import { Hono } from "hono";
import { secureHeaders } from "hono/secure-headers";
import { api, type DashboardOptions } from "./dashboard/api.ts";
import { assets } from "./dashboard/assets.ts";
import { ownSiteOnly } from "./dashboard/guard.ts";
import type { Service } from "./listen.ts";
import { errorAsJson, serveApp } from "./serve.ts";

/** Serves the local stack's page, and the API behind it, on a free loopback port. */
export function startDashboard(options: DashboardOptions): Promise<Service> {
  const contentSecurityPolicy = { defaultSrc: ["'self'"], imgSrc: ["data:"], frameAncestors: ["'none'"] };
  const app = new Hono()
    .use(ownSiteOnly, secureHeaders({ contentSecurityPolicy, strictTransportSecurity: false }))
    .route("/api", api(options))
    .route("/", assets())
    .onError(errorAsJson);
  return serveApp(app);
}
