import { randomInt } from "node:crypto";
import { once } from "node:events";
import type { Server } from "node:http";
import { type AddressInfo, createServer } from "node:net";

export const LOOPBACK = "127.0.0.1";

/** Where the local stack's Worker listens. */
export const DEFAULT_PORT = 8787;

/** Something that is running at `url` until `close` has resolved. */
export interface Service {
  url: string;
  close(): Promise<void>;
}

/** Far above any client's idle limit, so the client always closes first and never reuses a closing socket. */
const KEEP_ALIVE_MS = 60 * 60 * 1000;

/** Starts an HTTP server, by default on a free loopback port. Closing it also ends its open connections. */
export async function listen(server: Server, port = 0, host = LOOPBACK): Promise<Service> {
  server.keepAliveTimeout = KEEP_ALIVE_MS;
  await once(server.listen(port, host), "listening");
  const address = server.address() as AddressInfo;
  return {
    url: `http://${host.includes(":") ? `[${host}]` : host}:${address.port}`,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}

/** Below the ports that systems hand out by themselves, which any connection could take before the child does. */
const SPARE_PORTS = [15_000, 32_000] as const;
const PORT_ATTEMPTS = 50;

/** Binds a loopback port and releases it, for a child process to take. Rejects when `port` is in use. */
export async function freePort(port = 0): Promise<number> {
  for (let attempt = 1; ; attempt++) {
    const candidate = port || randomInt(...SPARE_PORTS);
    try {
      const server = createServer();
      await once(server.listen(candidate, LOOPBACK), "listening");
      await once(server.close(), "close");
      return candidate;
    } catch (error) {
      if (port || attempt === PORT_ATTEMPTS) throw error;
    }
  }
}
