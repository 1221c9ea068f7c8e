import { type Context, Hono } from "hono";
import * as v from "valibot";
import { jsonBody } from "../../serve.ts";
import { type Database, ID_PATH } from "./database.ts";

const COLUMNS = "id, name, price::float8";

const Product = v.strictObject({
  name: v.pipe(v.string(), v.nonEmpty(), v.maxLength(200), v.excludes("\0")),
  price: v.pipe(v.number(), v.minValue(0), v.maxValue(1_000_000)),
});

/** The public catalogue. It knows nothing of the cache: the routes in wrangler.toml do all of that. */
export function products(db: Database) {
  return new Hono()
    .get("/", async (c) => c.json(await db.all(`SELECT ${COLUMNS} FROM products ORDER BY id`)))
    .post("/", async (c) => {
      const { name, price } = await jsonBody(c, Product);
      const sql = `INSERT INTO products (name, price) VALUES ($1, $2) RETURNING ${COLUMNS}`;
      return c.json(await db.one(sql, name, price), 201);
    })
    .get(ID_PATH, async (c) =>
      c.json(await db.one(`SELECT ${COLUMNS} FROM products WHERE id = $1`, c.req.param("id"))),
    )
    .on(["PUT", "PATCH"], ID_PATH, async (c) => c.json(await updateProduct(db, c)))
    .delete(ID_PATH, async (c) => {
      await db.one("DELETE FROM products WHERE id = $1 RETURNING id", c.req.param("id"));
      return c.body(null, 204);
    });
}

/** Gives the product that the request's path names the fields in its body. */
export async function updateProduct(db: Pick<Database, "one">, c: Context): Promise<object> {
  const { name = null, price = null } = await jsonBody(c, v.partial(Product));
  const sql = `UPDATE products SET name = coalesce($2, name), price = coalesce($3, price)
               WHERE id = $1 RETURNING ${COLUMNS}`;
  return db.one(sql, c.req.param("id"), name, price);
}
