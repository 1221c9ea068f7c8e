// edgestash is not on the npm registry, so a project has to name the place that this copy came from.
import { existsSync } from "node:fs";
import { basename, dirname, join, relative, resolve, sep } from "node:path";
import { readDocument } from "../../project/document.ts";
import { packageRoot } from "../manifest.ts";
import { UsageError } from "../output.ts";

/** `spec` as written in the folder `from`, for a package.json in the folder `to`. */
function moved(spec: string, from: string, to: string): string {
  const path = /^(?:file:|link:)(.*)/.exec(spec)?.[1] ?? (existsSync(resolve(from, spec)) ? spec : undefined);
  return path === undefined ? spec : `file:${relative(to, resolve(from, path)).replaceAll(sep, "/")}`;
}

/** The dependency on edgestash for a project in `directory`. */
export function ownSpec(directory: string, given: string | undefined): string {
  if (given) return moved(given, directory, directory);
  if (basename(dirname(packageRoot)) !== "node_modules")
    return moved(`file:${packageRoot}`, directory, directory);

  // The installer is another project, or a folder of npx's.
  const installer = dirname(dirname(packageRoot));
  const read = (file: string) =>
    Object(existsSync(join(installer, file)) && readDocument(join(installer, file)));
  const { dependencies, devDependencies } = read("package.json");
  const spec: unknown =
    dependencies?.edgestash ??
    devDependencies?.edgestash ??
    read("node_modules/.package-lock.json").packages?.["node_modules/edgestash"]?.resolved;
  if (typeof spec === "string") return moved(spec, installer, directory);
  throw new UsageError(
    "There is no record of where this edgestash came from. Name its tarball or git URL with --from.",
  );
}

/** The key under which `allowScripts` approves the build of this dependency. npm knows a file by its absolute path. */
export function approvalOf(spec: string, directory: string): string | undefined {
  if (spec.startsWith("file:")) return `file:${resolve(directory, spec.slice("file:".length))}`;
  return spec.includes("/") ? spec.replace(/#.*/, "") : undefined;
}
