import type { Hono } from "hono";
import { HonoBase } from "hono/hono-base";
import { TrieRouter } from "hono/router/trie-router";
import { addRoutes } from "./app.ts";

// With the one router that configured routes need anyway. Hono's other two would add 2 KB to the gzipped bundle.
const app: Hono = addRoutes(new HonoBase({ router: new TrieRouter() }));

export default app;
