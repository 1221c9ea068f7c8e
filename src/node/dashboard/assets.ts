import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { Hono } from "hono";
import { bundle } from "../dev/workerd/bundle.ts";
import { optional } from "../optional.ts";
import { markup } from "./page/markup.ts";
import { styles } from "./page/styles.ts";

// No extension: it is main.ts in a checkout and main.js in the published package.
const SCRIPT = fileURLToPath(new URL("page/main", import.meta.url));

const chartStyles = () =>
  optional("uplot", () => createRequire(import.meta.url).resolve("uplot/dist/uPlot.min.css"));

/** The page's files. Its script is bundled when asked for, so a stack that nobody looks at pays nothing. */
export function assets() {
  return new Hono()
    .get("/", async (c) => {
      // Without uPlot the script cannot be built: say so here, where a person will see it.
      await chartStyles();
      return c.html(markup);
    })
    .get("/page.css", async (c) => {
      return c.body(`${await readFile(await chartStyles())}${styles}`, 200, { "content-type": "text/css" });
    })
    .get("/page.js", async (c) => c.body(await bundle(SCRIPT), 200, { "content-type": "text/javascript" }));
}
