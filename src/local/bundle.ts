import { builtinModules } from "node:module";
import { optional } from "./optional.ts";

/** Bundles a Worker's source into one ES module, resolving packages as `wrangler deploy` does. */
export async function bundleWorker(entry: string): Promise<string> {
  const { build } = await optional("esbuild", () => import("esbuild"));
  const { outputFiles } = await build({
    entryPoints: [entry],
    bundle: true,
    write: false,
    format: "esm",
    target: "es2024",
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*", "node:*", ...builtinModules],
    logLevel: "silent",
  });
  return outputFiles.map((file) => file.text).join("");
}
