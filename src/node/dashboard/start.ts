import { Hono } from "hono";
import { secureHeaders } from "hono/secure-headers";
import type { Service } from "../listen.ts";
import { errorAsJson, serveApp } from "../serve.ts";
import { actions, type LocalStack } from "./actions.ts";
import { assets } from "./assets.ts";
import { ownSiteOnly } from "./guard.ts";
import type { Metrics, Snapshot } from "./metrics.ts";
import type { TailStatus } from "./tail.ts";

/** The page either drives a local stack, or only watches a deployed Worker's log. */
export type DashboardOptions = { metrics: Metrics; port?: number } & (LocalStack | { tail: TailStatus });

/** What the page polls for. It has `tail`, or else `workerUrl` and `redis`. */
export interface State extends Snapshot {
  tail?: TailStatus;
  workerUrl?: string;
  redis?: LocalStack["redis"];
  demo?: { delayMs: number };
}

function stateOf(options: DashboardOptions): State {
  const snapshot = options.metrics.snapshot();
  if ("tail" in options) return { ...snapshot, tail: options.tail };
  const { isolates, redis, demo } = options;
  return { ...snapshot, workerUrl: isolates.main, redis, demo: demo?.settings };
}

/** Serves the page, and the API behind it, on loopback. By default it takes a free port. */
export function startDashboard(options: DashboardOptions): Promise<Service> {
  const contentSecurityPolicy = { defaultSrc: ["'self'"], imgSrc: ["data:"], frameAncestors: ["'none'"] };
  const app = new Hono()
    .use(ownSiteOnly, secureHeaders({ contentSecurityPolicy, strictTransportSecurity: false }))
    .get("/api/state", (c) => c.json(stateOf(options)))
    .route("/", assets())
    .onError(errorAsJson);
  if (!("tail" in options)) app.route("/api", actions(options));
  return serveApp(app, options.port);
}
