import { Hono } from "hono";
import { secureHeaders } from "hono/secure-headers";
import type { Service } from "../listen.ts";
import { errorAsJson, serveApp } from "../serve.ts";
import { api, type DashboardOptions } from "./api.ts";
import { assets } from "./assets.ts";
import { ownSiteOnly } from "./guard.ts";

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
