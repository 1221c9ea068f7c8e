import { Hono } from "hono";
import { jwtVerify } from "jose";
import * as v from "valibot";
import { jsonBody } from "../../serve.ts";
import { type Database, ID_PATH } from "./database.ts";

const COLUMNS = "id, customer, product, quantity, total::float8";

const count = (max: number) => v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(max));
const NewOrder = v.strictObject({ productId: count(999_999_999), quantity: v.optional(count(1000), 1) });

/** Each customer's own orders. The customer is the `sub` of a bearer token. */
export function orders(db: Database, jwtSecret: string) {
  const key = new TextEncoder().encode(jwtSecret);

  async function customerOf(authorization = ""): Promise<string | undefined> {
    const token = /^Bearer +(.+)$/i.exec(authorization)?.[1] ?? "";
    const options = { algorithms: ["HS256"], requiredClaims: ["exp"] };
    return jwtVerify(token, key, options).then(
      ({ payload }) => payload.sub,
      () => undefined,
    );
  }

  return new Hono<{ Variables: { customer: string } }>()
    .use(async (c, next) => {
      const customer = await customerOf(c.req.header("authorization"));
      if (!customer)
        return c.json({ error: "A valid bearer token is required." }, 401, { "www-authenticate": "Bearer" });
      c.set("customer", customer);
      // Writes need no group. This one lets a signed purge name a customer's orders alone.
      if (c.req.method === "GET") c.header("cache-groups", '"orders"');
      return next();
    })
    .get("/", async (c) => {
      return c.json(
        await db.all(`SELECT ${COLUMNS} FROM orders WHERE customer = $1 ORDER BY id`, c.var.customer),
      );
    })
    .post("/", async (c) => {
      const { productId, quantity } = await jsonBody(c, NewOrder);
      const sql = `INSERT INTO orders (customer, product, quantity, total)
                   SELECT $1, name, $3::integer, price * $3::integer FROM products WHERE id = $2 RETURNING ${COLUMNS}`;
      return c.json(await db.one(sql, c.var.customer, productId, quantity), 201);
    })
    .get(ID_PATH, async (c) => {
      const sql = `SELECT ${COLUMNS} FROM orders WHERE customer = $1 AND id = $2`;
      return c.json(await db.one(sql, c.var.customer, c.req.param("id")));
    })
    .delete(ID_PATH, async (c) => {
      await db.one(
        "DELETE FROM orders WHERE customer = $1 AND id = $2 RETURNING id",
        c.var.customer,
        c.req.param("id"),
      );
      return c.body(null, 204);
    });
}
