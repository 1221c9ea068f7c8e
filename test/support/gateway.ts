import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { openGateway, send } from "../../src/node/gateway/exchange.ts";
import { listen } from "../../src/node/listen.ts";

/** Also the least that settling takes, so an entry with a ttl of 1 ms has expired by then. */
const POLL_MS = 4;
const QUIET_MS = 30;
const SETTLE_LIMIT_MS = 15_000;

/** The product's gateway, with a record of its round trips and a place to inject faults. */
export async function startTestGateway(redisUrl, token, { record, onError }) {
  const core = await openGateway(redisUrl, token);
  let openTrips = 0;
  let lastActivity = 0;
  // Such as an app on Node, whose background work cannot be seen from here.
  let hasOtherClients = false;

  const server = createServer(async (req, res) => {
    openTrips++;
    hasOtherClients ||= !req.headers["cf-worker"];
    res.once("close", () => {
      openTrips--;
      lastActivity = performance.now();
    });
    const { commands, requestBytes, run } = await core.read(req);
    const watched = gateway.recording || gateway.intercept;
    const trip = {
      commands: watched ? commands.map((command) => command.map(String)) : [],
      requestBytes,
      replyBytes: 0,
    };
    if (gateway.recording) gateway.trips.push(trip);

    async function forward({ hold } = {}) {
      if (gateway.delayMs > 0) await sleep(gateway.delayMs);
      const reply = await run();
      trip.replyBytes = reply.body.length;
      if (hold) await (typeof hold === "function" ? hold() : hold);
      send(res, reply);
    }

    try {
      await (gateway.intercept
        ? gateway.intercept({ commands: trip.commands, req, res, forward })
        : forward());
    } catch (error) {
      onError(error);
      res.destroy();
    }
  });
  const service = await listen(server);

  const gateway = {
    url: service.url,
    token,
    isCluster: core.isCluster,
    /** `{ commands, requestBytes, replyBytes }` for each round trip, in order of arrival. Names are in capitals. */
    trips: [],
    recording: record,
    /** Added to each round trip, before its commands run. */
    delayMs: 0,
    /**
     * `async ({ commands, req, res, forward }) => …` sees each round trip first. It answers through `res`,
     * calls `forward()`, or does neither and so hangs. `forward({ hold })` runs the commands now and replies
     * after `hold`: a promise, or a function such as a gate's `wait`, which is called once they have run.
     */
    intercept: undefined,
    /** Forgets the recorded trips. */
    reset() {
      gateway.trips.length = 0;
    },
    /**
     * Resolves once background stores are done. That is certain when no round trip is open and `isIdle()` says that
     * workerd has no work left. Work that waits, as for a stalled origin, counts as done after a moment without round
     * trips. That moment lies between two answers of `isIdle()`, since a client that is short of CPU is quiet too.
     */
    async settled(isIdle = () => false) {
      const began = performance.now();
      let quietSince = 0;
      while (performance.now() - began < SETTLE_LIMIT_MS) {
        await sleep(POLL_MS);
        if (openTrips > 0) continue;
        const askedAt = performance.now();
        const idle = await isIdle();
        // After a stall of this process, a request or a log line may be waiting unread.
        await new Promise(setImmediate);
        if (openTrips > 0) continue;
        if (idle && !hasOtherClients) return;
        if (lastActivity >= quietSince) quietSince = performance.now();
        else if (askedAt - quietSince >= QUIET_MS) return;
      }
      throw new Error("The gateway never went quiet.");
    },
    close: () => service.close().then(core.close),
  };
  return gateway;
}
