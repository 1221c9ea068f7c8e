// Origins that a deployed Worker cannot fetch.
import { isIP } from "node:net";
import { type Table, tableOf } from "./deployment.ts";

const LOOPBACK = /^((.+\.)?localhost|127\.[\d.]+|\[::1\])$/;
const PRIVATE_NAME = /^[^.]+$|\.(local|localdomain|internal|intranet|lan|home|corp|home\.arpa|svc)$/;

/** The ports that Cloudflare proxies, besides 80 and 443. */
const PORTS: Record<string, number[]> = {
  "http:": [2052, 2082, 2086, 2095, 8080, 8880],
  "https:": [2053, 2083, 2087, 2096, 8443],
};

const tablesOf = (...lists: unknown[]): Table[] => lists.flat().map(tableOf);

/** `top` is the file's top level, whose routes a named environment inherits. */
export function* originWarnings(worker: Table, top: Table): Generator<string> {
  const given = String(tableOf(worker.vars).ORIGIN_URL ?? "").trim();
  const isBound = tablesOf(worker.services, worker.vpc_services).some(({ binding }) => binding === "ORIGIN");
  if (isBound || !URL.canParse(given)) return;
  const { protocol, port, hostname: written } = new URL(given);
  const ports = PORTS[protocol];
  if (!ports) return;
  const hostname = written.replace(/\.$/, "");
  const routes = tablesOf(worker.routes ?? worker.route ?? top.routes ?? top.route);
  const isOwn =
    routes.some(
      ({ pattern, custom_domain }) => custom_domain && String(pattern).toLowerCase() === hostname,
    ) || /^([^.]+)\.[^.]+\.workers\.dev$/.exec(hostname)?.[1] === String(worker.name);

  if (LOOPBACK.test(hostname)) {
    yield "vars.ORIGIN_URL is on this machine, which a deployed Worker cannot reach. Set a local one in .dev.vars.";
  } else if (isIP(hostname.replace(/^\[|\]$/g, ""))) {
    yield "vars.ORIGIN_URL is a bare IP address, which a deployed Worker cannot fetch. Give it a DNS name.";
  } else if (PRIVATE_NAME.test(hostname)) {
    yield `vars.ORIGIN_URL has the private name ${hostname}, which a deployed Worker cannot resolve. Give it a public one.`;
  } else if (isOwn) {
    yield `vars.ORIGIN_URL is this Worker's own domain, ${hostname}, so it would fetch itself. Give the origin another name.`;
  } else if (port && !ports.includes(Number(port))) {
    yield `vars.ORIGIN_URL has port ${port}, which a Worker cannot reach if Cloudflare proxies ${hostname}. ` +
      `Use the default port or one of ${ports.join(", ")}, or keep the name DNS-only.`;
  }
}
