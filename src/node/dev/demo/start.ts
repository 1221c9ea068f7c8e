import { Hono } from "hono";
import type { Service } from "../../listen.ts";
import type { RelayEvent } from "../../postgres/progress.ts";
import { errorAsJson, serveApp } from "../../serve.ts";
import { backOffice, type Purge } from "./back-office.ts";
import { openDatabase } from "./database.ts";
import { orders } from "./orders.ts";
import { startPlainSql } from "./plain-sql.ts";
import { products } from "./products.ts";

export interface DemoOptions {
  /** How long each query takes. */
  delayMs: number;
  /** The HS256 key of the bearer tokens that `/orders` accepts. */
  jwtSecret: string;
  /** How the back office and the relay tell the cache of a change. */
  purge: Purge;
  /** Gets the relay's log. */
  log?: (event: RelayEvent) => void;
}

export interface Demo extends Service {
  /** Read before each query, so it can be changed while the shop runs. */
  settings: { delayMs: number };
}

/** Starts the demo shop's API, on a new in-memory PostgreSQL database and a free loopback port. */
export async function startDemo({ delayMs, jwtSecret, purge, log = () => {} }: DemoOptions): Promise<Demo> {
  const db = await openDatabase(delayMs);
  const plainSql = await startPlainSql(db.postgres, { purge, log });
  const app = new Hono()
    .route("/products", products(db))
    .route("/orders", orders(db, jwtSecret))
    .route("/back-office", backOffice(db, plainSql, purge))
    .notFound((c) => c.json({ error: "Not found. Try /products, /products/1 or /orders." }, 404))
    .onError(errorAsJson);
  const { url, close } = await serveApp(app);
  return { url, settings: db.settings, close: () => close().then(plainSql.close).then(db.close) };
}
