import { describe, expect, test } from "vitest";
import { appOn, HOSTS } from "./hosts.ts";

describe.each(HOSTS)("on %s", (host) => {
  const t = appOn(host);

  test.each(["/products", "/routed/items/7", "/mounted/items/7"])(
    "hits of %s leave no trace on the next",
    async (path) => {
      await t.a.get(path);
      await t.settled();
      const { etag } = (await t.a.get(path, { "x-after": '[["set-cookie","session=first"]]' })).headers;
      await t.a.get(path, { "if-none-match": etag });
      await t.a.get(path, { range: "bytes=0-0" });
      const { headers, cacheStatus } = await t.a.get(path);
      expect([headers["set-cookie"], headers["content-range"]]).toEqual([undefined, undefined]);
      expect(cacheStatus).toMatch(/^edgestash; hit; ttl=\d+; detail=memory$/);
    },
  );
});
