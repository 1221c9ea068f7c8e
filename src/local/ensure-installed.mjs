// Runs before `npm start` and `npm test`, on the host's Node and with nothing installed: hence plain
// JavaScript and no dependencies. The install brings the Node 24 that the script after it runs on.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const lockedPackages = (file) => JSON.parse(readFileSync(file, "utf8")).packages;

function isInstalled() {
  // npm writes this record last, so an interrupted install has none.
  const record = "node_modules/.package-lock.json";
  if (!existsSync(record)) return false;
  const installed = lockedPackages(record);
  return Object.entries(lockedPackages("package-lock.json")).every(([path, wanted]) => {
    if (path === "") return true;
    return installed[path] ? installed[path].version === wanted.version : wanted.optional;
  });
}

if (!isInstalled()) {
  console.log("Installing dependencies with npm ci…");
  const { status } = spawnSync("npm ci --include=dev --no-audit --no-fund --loglevel=error", {
    shell: true,
    stdio: "inherit",
  });
  process.exitCode = status ?? 1;
}
