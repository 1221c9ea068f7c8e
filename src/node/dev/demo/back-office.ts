import { Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import * as v from "valibot";
import type { PurgeTarget } from "../../../cache/purge/targets.ts";
import { jsonBody } from "../../serve.ts";
import { type Database, found, ID_PATH } from "./database.ts";
import type { PlainSql } from "./plain-sql.ts";
import { updateProduct } from "./products.ts";

/** Resolves once the cache has confirmed the purge. */
export type Purge = (target: PurgeTarget | PurgeTarget[]) => Promise<unknown>;

export const MAX_DELAY_MS = 60_000;

const Delay = v.strictObject({ ms: v.pipe(v.number(), v.minValue(0), v.maxValue(MAX_DELAY_MS)) });

/** Changes that do not pass through the Worker, which therefore has to be told of them. */
export function backOffice(db: Database, plainSql: PlainSql, purge: Purge) {
  return new Hono()
    .patch(`/sql/products${ID_PATH}`, async (c) => {
      const product = await updateProduct(
        { one: async (...query) => found(await plainSql.run(...query)) },
        c,
      );
      // So that a read which follows shows the relay's work. A real job would not wait.
      await plainSql.relayed();
      return c.json({ product });
    })
    .patch(`/products${ID_PATH}`, async (c) => {
      const product = await updateProduct(db, c);
      // The mistake that audits exist to catch, on demand.
      if (c.req.query("purge") === "false") return c.json({ product, purged: [] });

      // After the commit: a purge before it would let a reader cache the old row again.
      const groups = ["products", `product:${c.req.param("id")}`];
      await purge({ groups }).catch((cause: Error) => {
        throw new HTTPException(502, {
          message: `The product changed, but the purge failed: ${cause.message}`,
        });
      });
      return c.json({ product, purged: groups });
    })
    .put("/delay", async (c) => {
      db.settings.delayMs = (await jsonBody(c, Delay)).ms;
      return c.json({ ms: db.settings.delayMs });
    });
}
