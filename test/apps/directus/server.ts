// Directus on a PostgreSQL of its own, with a small newsroom in it: three people who all edit the same articles.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { freePort, LOOPBACK } from "../../../src/node/listen.ts";
import { startPostgres } from "../../support/postgres.ts";
import { emailOf } from "../auth/api.ts";
import { installDirectus } from "./install.ts";

/** The first is the administrator. */
export const USERS = ["ann", "bob", "cy"];
export const PASSWORD = "correct horse battery";
export const ROWS = { articles: 12, authors: 4 };
const START_LIMIT_MS = 300_000;

/** `defer(cleanup)` is told of all that must be stopped. Resolves to the URL. */
export async function startDirectus(defer) {
  const { node, cli } = installDirectus();
  const postgres = await startPostgres();
  defer(postgres.close);
  const cwd = mkdtempSync(join(tmpdir(), "edgestash-directus-"));
  defer(() => rmSync(cwd, { recursive: true, force: true }));
  for (const folder of ["uploads", "extensions"]) mkdirSync(join(cwd, folder));

  const port = await freePort();
  const env = {
    HOME: cwd,
    HOST: LOOPBACK,
    PORT: String(port),
    SECRET: "a secret that only these tests ever use",
    DB_CLIENT: "pg",
    DB_CONNECTION_STRING: (await postgres.database()).url,
    ADMIN_EMAIL: emailOf(USERS[0]),
    ADMIN_PASSWORD: PASSWORD,
    TELEMETRY: "false",
    LOG_LEVEL: "error",
    // It would answer 503 whenever the machine is busy.
    PRESSURE_LIMITER_ENABLED: "false",
  };
  await promisify(execFile)(node, [cli, "bootstrap"], { cwd, env, timeout: START_LIMIT_MS });
  const child = spawn(node, [cli, "start"], { cwd, env, stdio: ["ignore", 2, 2] });
  const closed = once(child, "close");
  const kill = () => child.kill("SIGKILL");
  process.once("exit", kill);
  defer(() => kill() && closed);

  const url = `http://${LOOPBACK}:${port}`;
  const deadline = Date.now() + START_LIMIT_MS;
  while (!(await fetch(`${url}/server/ping`).catch(() => undefined))?.ok) {
    if (child.exitCode !== null || Date.now() > deadline) throw new Error("Directus did not start.");
    await sleep(250);
  }
  await furnish(url);
  return url;
}

async function furnish(url) {
  const headers = { "content-type": "application/json" };
  async function post(path, body) {
    const response = await fetch(url + path, { method: "POST", headers, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(`${path}: ${response.status} ${await response.text()}`);
    return (await response.json()).data;
  }
  const { access_token } = await post("/auth/login", { email: emailOf(USERS[0]), password: PASSWORD });
  headers.authorization = `Bearer ${access_token}`;

  const fields = [
    {
      field: "id",
      type: "integer",
      meta: { hidden: true },
      schema: { is_primary_key: true, has_auto_increment: true },
    },
    { field: "title", type: "string", meta: { interface: "input" }, schema: {} },
    { field: "text", type: "text", meta: { interface: "input-multiline" }, schema: {} },
  ];
  for (const [collection, length] of Object.entries(ROWS)) {
    await post("/collections", { collection, fields, meta: {}, schema: {} });
    const rows = Array.from({ length }, (_, index) => ({ title: `${collection} ${index + 1}`, text: "…" }));
    await post(`/items/${collection}`, rows);
  }

  const permissions = Object.keys(ROWS).flatMap((collection) =>
    ["create", "read", "update"].map((action) => ({ collection, action, fields: ["*"] })),
  );
  for (const collection of ["directus_files", "directus_folders"])
    permissions.push({ collection, action: "read", fields: ["*"] });
  // Without this one, Directus refuses the write by which its admin app notes the page that a user is on.
  permissions.push({
    collection: "directus_users",
    action: "update",
    fields: ["last_page"],
    permissions: { id: { _eq: "$CURRENT_USER" } },
  });
  const policy = await post("/policies", { name: "Editing", app_access: true, permissions });
  const role = await post("/roles", { name: "Editor", policies: [{ policy: policy.id }] });
  for (const user of USERS.slice(1))
    await post("/users", { email: emailOf(user), password: PASSWORD, first_name: user, role: role.id });
}
