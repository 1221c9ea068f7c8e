import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort, LOOPBACK, type Service } from "../../listen.ts";

export interface RedisServerOptions {
  /** Default: `redis-server`, from PATH. */
  program?: string;
  /** Default: a free one. */
  port?: number;
  /** Further redis.conf directives, such as `{ maxmemory: "2mb" }`. */
  settings?: Record<string, string | number>;
}

export interface RedisServer extends Service {
  port: number;
  pid: number;
}

const PORT_ATTEMPTS = 5;

/** Runs `redis-server` on loopback without persistence. It ends with this process at the latest. */
export async function startRedisServer(options: RedisServerOptions = {}): Promise<RedisServer> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await launch(options, options.port ?? (await freePort()));
    } catch (error) {
      // Another process can take a free port before Redis binds it.
      if (attempt === PORT_ATTEMPTS || !String(error).includes("already in use")) throw error;
    }
  }
}

async function launch({ program = "redis-server", settings }: RedisServerOptions, port: number) {
  const dir = mkdtempSync(join(tmpdir(), "edgestash-redis-"));
  const directives = Object.entries({ bind: LOOPBACK, port, dir, save: "", appendonly: "no", ...settings });
  const args = directives.flatMap(([name, value]) => [`--${name}`, String(value)]);
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"] });
  const closed = new Promise((resolve) => child.once("close", resolve));

  // Synchronous, because an "exit" listener gets no further turn of the event loop.
  const kill = () => {
    child.kill("SIGKILL");
    rmSync(dir, { recursive: true, force: true, maxRetries: 3 });
  };
  process.once("exit", kill);
  const close = async () => {
    process.off("exit", kill);
    kill();
    await closed;
  };

  let output = "";
  const ready = new Promise<boolean>((resolve) => {
    const read = (chunk: Buffer | Error) => {
      output = `${output}${chunk}`.slice(-2000);
      if (/ready to accept connections/i.test(output)) resolve(true);
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
    child.on("error", read);
    closed.then(() => resolve(false));
  });
  if (!(await ready)) {
    await close();
    throw new Error(`redis-server did not start:\n${output.trim()}`);
  }
  return { url: `redis://${LOOPBACK}:${port}`, port, pid: child.pid as number, close };
}
