// Installs the packages of each folder that it is given, by default the current one, unless they are there.
// It runs before `npm start` and `npm test`, on the host's Node and with nothing installed: hence plain
// JavaScript and no dependencies. The install brings the Node 24 that the script after it runs on.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";

const lockedPackages = (file) => JSON.parse(readFileSync(file, "utf8")).packages;

function isInstalled(folder) {
  // npm writes this record last, so an interrupted install has none.
  const record = join(folder, "node_modules/.package-lock.json");
  if (!existsSync(record)) return false;
  const installed = lockedPackages(record);
  return Object.entries(lockedPackages(join(folder, "package-lock.json"))).every(([path, wanted]) => {
    if (path === "") return true;
    return installed[path] ? installed[path].version === wanted.version : wanted.optional;
  });
}

const folders = process.argv.length > 2 ? process.argv.slice(2) : ["."];
for (const folder of folders.filter((one) => !isInstalled(one))) {
  console.log(`Installing dependencies with npm ci${folder === "." ? "" : ` in ${folder}/`}…`);
  const { status } = spawnSync("npm ci --include=dev --no-audit --no-fund --loglevel=error", {
    cwd: folder,
    shell: true,
    stdio: "inherit",
  });
  if (status !== 0) process.exit(status ?? 1);
}
