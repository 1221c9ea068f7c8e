import { builtinModules } from "node:module";
import type { BuildOptions } from "esbuild";
import { optional } from "../../optional.ts";

/** Bundles a source file and its imports into one ES module. */
export async function bundle(
  entry: string,
  options?: Pick<BuildOptions, "conditions" | "external">,
): Promise<string> {
  const { build } = await optional("esbuild", () => import("esbuild"));
  const { outputFiles } = await build({
    entryPoints: [entry],
    bundle: true,
    write: false,
    format: "esm",
    target: "es2024",
    logLevel: "silent",
    ...options,
  });
  return outputFiles.map((file) => file.text).join("");
}

/** Bundles a Worker, resolving packages as `wrangler deploy` does. */
export function bundleWorker(entry: string): Promise<string> {
  return bundle(entry, {
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*", "node:*", ...builtinModules],
  });
}
