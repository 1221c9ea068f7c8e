// Django and Flask, each in a process of its own. The apps are in python/.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { LOOPBACK } from "../../../src/node/listen.ts";
import { startRelay } from "../relay.ts";
import { PAGE } from "./api.ts";

/** Debian's packages are for its own Python, which need not be the first on PATH. */
const PYTHONS = ["/usr/bin/python3", "python3"];
const START_LIMIT_MS = 60_000;

function pythonWith(module) {
  const probe = `import importlib.util, sys; sys.exit(not importlib.util.find_spec("${module}"))`;
  return PYTHONS.find((python) => spawnSync(python, ["-c", probe]).status === 0);
}

const pythons = { django: pythonWith("django"), flask: pythonWith("flask") };

/** Why the tests of "django" or "flask" cannot run here, if they cannot. */
export const lacking = (module) =>
  pythons[module] ? undefined : `Python has no ${module}: on Debian, install python3-${module}`;

async function startPython(module, env) {
  const cwd = mkdtempSync(join(tmpdir(), `edgestash-${module}-`));
  const script = join(import.meta.dirname, "python", `${module}_app.py`);
  const child = spawn(pythons[module], ["-B", script], { cwd, env: { ...process.env, ...env } });
  const closed = once(child, "close");
  let log = "";
  child.stderr.on("data", (chunk) => {
    log = `${log}${chunk}`.slice(-2000);
  });
  async function stop() {
    child.kill("SIGKILL");
    await closed;
    rmSync(cwd, { recursive: true, force: true });
  }

  try {
    const [port] = await Promise.race([
      once(child.stdout, "data", { signal: AbortSignal.timeout(START_LIMIT_MS) }),
      closed.then(() => Promise.reject(new Error(`The ${module} app did not start:\n${log}`))),
    ]);
    const relay = await startRelay(`http://${LOOPBACK}:${Number(port)}`);
    return { ...relay, close: () => relay.close().finally(stop) };
  } catch (error) {
    await stop();
    throw error;
  }
}

const account = (device, action, body) => device.post(`/api/auth/${action}`, body);

const actions = {
  signIn: (device) => account(device, "sign-in", { user: device.user }),
  signOut: (device) => account(device, "sign-out"),
  createTeam: async (device, team) => (await account(device, "create", { team })).json.id,
  switchTo: (device, team) => account(device, "switch", { team }),
  invite: async (device, user, team) => (await account(device, "invite", { user, team })).json.id,
  accept: (device, team) => account(device, "accept", { team }),
  remove: (device, user, team) => account(device, "remove", { user, team }),
};

export async function startFlask() {
  return { ...(await startPython("flask")), actions };
}

/** `messages`: a class in `django.contrib.messages.storage`. Django's default puts them in a cookie of their own. */
export async function startDjango({ messages = "fallback.FallbackStorage" } = {}) {
  const server = await startPython("django", { PAGE, MESSAGE_STORAGE: messages });
  async function signIn(device) {
    device.headers["x-csrftoken"] = (await device.get("/api/auth/csrf")).json.csrfToken;
    device.headers["x-csrftoken"] = (await actions.signIn(device)).json.csrfToken;
  }
  /** Ends the session in the database, and leaves its cookie in the browser. */
  const expire = (device) => account(device, "expire");
  return { ...server, actions: { ...actions, signIn, expire } };
}
