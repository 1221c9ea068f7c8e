// A real app behind the Worker, and a judge who puts every read to the app as well.
import { Device } from "../apps/auth/device.ts";
import { isHit } from "../scenarios/fixtures.ts";
import { patient } from "../scenarios/traffic.ts";
import { createClient } from "../support/client.ts";
import { startScenario } from "../support/world.ts";

/** These answer differently each time, or change the session. */
const UNJUDGED = /^\/api\/auth\//;

/**
 * `config` is used as it is, but for the address of the key set. `reads` gets a `{ path, hit, wrong }` for each judged
 * read, and `requests` a `{ device, method, path }` for all.
 */
export async function startStage(startApp, config) {
  const app = await startApp();
  const jwt = config.jwt && { ...config.jwt, jwksUrl: app.jwksUrl };
  const t = await startScenario({
    config: { ...config, ...patient, jwt },
    bindings: { ORIGIN_URL: app.url, JWT_SECRET: undefined },
  }).catch((error) => app.close().then(() => Promise.reject(error)));
  const direct = createClient(app.url);
  const [reads, requests] = [[], []];
  const lookupCalls = [config.identity].flat().map(({ lookup }) => `GET ${lookup}`);

  async function transport(method, path, options, device) {
    const isolate = t.isolates[requests.push({ device, method, path }) % t.isolates.length];
    const response = await isolate.send(method, path, options);
    if (method !== "GET" || UNJUDGED.test(path)) return response;
    const answers = [response, await direct.send(method, path, options)];
    const [got, due] = answers.map(({ status, text }) => `${status} ${text}`);
    const wrong =
      got !== due && `${device.user} got ${got} for ${path}, not ${due} (${response.cacheStatus})`;
    reads.push({ path, hit: isHit(response), wrong });
    return response;
  }

  return {
    t,
    app,
    direct,
    actions: app.actions,
    transport,
    reads,
    requests,
    wrongReads: () => reads.flatMap(({ wrong }) => wrong || []),
    /** Those that the Worker made by itself. */
    lookups: () =>
      app.calls.filter((call) => lookupCalls.includes(call)).length -
      requests.filter(({ method, path }) => lookupCalls.includes(`${method} ${path}`)).length,
    /** The judged reads that the Worker put to the app, counted there. The judge has put each once more. */
    missedReads() {
      const judged = new Set(reads.map(({ path }) => `GET ${path}`));
      return app.calls.filter((call) => judged.has(call)).length - reads.length;
    },
    async signedIn(user, ...more) {
      const device = new Device(user, transport);
      await app.actions.signIn(device, ...more);
      return device;
    },
    /** Whether a read is a hit, once whatever came before it has been stored. */
    async hits(device, path = "/api/notes") {
      await t.settled();
      return isHit(await device.get(path));
    },
    async close() {
      direct.disconnect();
      await t.close().finally(app.close);
    },
  };
}
