// Each section of the guide, run as written: its configuration, its delivery, and what it says that purges.
import { createHmac } from "node:crypto";
import { encodeSignatureHeader } from "@sanity/webhook";
import { parse } from "smol-toml";
import { expect, test } from "vitest";
import { patient } from "../cli/run.ts";
import { bearer, warmed } from "../scenarios/fixtures.ts";
import { scenario } from "../support/scenario.ts";
import { blocks } from "./pages.ts";

const SECRET = "a-secret";
const POSTS = "/ghost/api/content/posts";

const SENDERS = {
  strapi: {
    sign: () => bearer(SECRET),
    gone: ["/api/articles", "/api/articles/h90lgohl?populate=*"],
    others: [{ event: "trigger-test" }, { event: "entry.create", model: "tag", entry: { id: 1 } }],
  },
  directus: {
    sign: () => bearer(SECRET),
    gone: ["/items/articles", "/items/articles/7", "/items/articles/9"],
    kept: ["/items/articles/8"],
    others: [{ event: "tags.items.create", collection: "tags", key: 7 }],
  },
  supabase: {
    sign: () => bearer(SECRET),
    gone: ["/orders", "/orders/7"],
    others: [{ type: "INSERT", table: "orders", record: { user_id: "u2" }, old_record: null }],
  },
  hasura: {
    sign: () => ({ "x-hook-secret": SECRET }),
    gone: ["/products", "/products/7"],
    kept: ["/products/8"],
    others: [{ event: { op: "INSERT", data: { old: null, new: { id: 7 } } }, table: { name: "tags" } }],
  },
  sanity: {
    sign: async (body) => ({
      "sanity-webhook-signature": await encodeSignatureHeader(body, Date.now(), SECRET),
    }),
    gone: ["/posts", "/posts/7"],
    kept: ["/posts/8"],
  },
  ghost: {
    sign: (body, now = Date.now()) => ({
      "x-ghost-signature": `sha256=${createHmac("sha256", SECRET).update(`${body}${now}`).digest("hex")}, t=${now}`,
    }),
    gone: [`${POSTS}/?key=k`, `${POSTS}/slug/hello/?key=k`, `${POSTS}/slug/hi?key=k`],
    kept: [`${POSTS}/slug/other/?key=k`],
  },
};

const [configs, deliveries] = ["toml", "json"].map((language) => blocks(language, ["docs/senders.md"]));

test.each(Object.keys(SENDERS))("the guide's configuration for %s purges what it says", async (name) => {
  const { sign, gone, kept = [], others = [] } = SENDERS[name];
  const index = configs.findIndex(({ code }) => code.includes(`hooks.${name}]`));
  const config = patient(parse(configs[index].code).vars.CACHE);
  const t = await scenario({ config, bindings: { HOOK_SECRET: SECRET } });
  const user = bearer(t.jwt({ sub: "u1" }));
  const refetched = await warmed(
    t,
    Object.fromEntries([...gone, ...kept].map((path) => [path, [path, user]])),
  );
  const deliver = async (body) =>
    (await t.b.send("POST", `/_cache/hooks/${name}`, { body, headers: await sign(body) })).status;

  for (const other of others) expect(await deliver(JSON.stringify(other))).toBe(200);
  expect(await refetched()).toEqual([]);
  expect([await deliver(deliveries[index].code), await refetched()]).toEqual([200, gone]);
});
