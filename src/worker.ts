import type { Hono } from "hono";
import { HonoBase } from "hono/hono-base";
import type { Result } from "hono/router";
import { TrieRouter } from "hono/router/trie-router";
import { addRoutes } from "./app.ts";

/** The router that configured routes need anyway. Hono's other two would add 2 KB to the gzipped bundle. */
class AppRouter<T> extends TrieRouter<T> {
  #proxied: Result<T> | undefined;

  /** Outside `/_cache/` every request has the same handler, and a search for it would cost 5% of a hit. */
  override match(method: string, path: string): Result<T> {
    if (path.startsWith("/_cache/")) return super.match(method, path);
    this.#proxied ??= super.match(method, path);
    return this.#proxied;
  }
}

const app: Hono = addRoutes(new HonoBase({ router: new AppRouter() }));

export default app;
