// Logged-in sessions, which miss far more often than one hot URL does, beside a Redis hash for each user and group.
import { setTimeout as sleep } from "node:timers/promises";
import { bearer } from "../scenarios/fixtures.ts";
import { startWorker } from "./contenders.ts";
import { median, printTable } from "./report.ts";
import { sampleJson, seeded } from "./samples.ts";

const [USERS, GROUPS, URLS_IN_GROUP, REQUESTS] = [12, 3, 6, 120];
const WRITE_SHARE = 0.06;
const [REDIS_MS, ORIGIN_MS] = [30, 80];

const route = { path: "/api/:group/:id", groups: "{group}", ttl: "10m" };
const CONTENDERS = {
  "no cache": { config: { routes: [{ path: "/*", bypass: true }] } },
  hash: { entry: "test/bench/rivals/hash.ts" },
  '"user"': {
    config: {
      identity: { header: "authorization" },
      routes: [{ ...route, namespace: "user", clears: "{group}" }],
    },
  },
  '{ claim = "sub" }': { config: { routes: [{ ...route, namespace: { claim: "sub" } }] } },
};

/** One user's requests. Some URLs of a group are far more popular than others. */
function session(random) {
  return Array.from({ length: REQUESTS }, () => ({
    method: random() < WRITE_SHARE ? "POST" : "GET",
    path: `/api/g${Math.floor(random() * GROUPS)}/${Math.floor(random() ** 3 * URLS_IN_GROUP)}`,
  }));
}

/** Plays all sessions at once on a Worker that starts cold. Each read must have its group's latest version. */
async function play(options, sessions) {
  const versions = new Map();
  const padding = sampleJson(2048);
  async function origin({ method, url, headers }) {
    const key = `${headers.authorization} ${url.split("/")[2]}`;
    if (method !== "GET") versions.set(key, (versions.get(key) ?? 0) + 1);
    return sleep(ORIGIN_MS, `${versions.get(key) ?? 0} ${padding}`);
  }
  const worker = await startWorker({ ...options, origin });
  try {
    Object.assign(worker.gateway, { delayMs: REDIS_MS, recording: true });
    const reads = [];
    async function user(steps, index) {
      const headers = bearer(worker.jwt({ sub: `u${index}` }));
      for (const { method, path } of steps) {
        const began = performance.now();
        const { text, cacheStatus } = await worker.client.send(method, path, { headers });
        const wrong =
          Number.parseInt(text, 10) !== (versions.get(`${headers.authorization} ${path.split("/")[2]}`) ?? 0);
        if (method === "GET")
          reads.push({ ms: performance.now() - began, hit: /; (hit|collapsed)/.test(cacheStatus), wrong });
      }
    }
    await Promise.all(sessions.map(user));
    await worker.settled();
    const mean = (pick) => reads.reduce((sum, read) => sum + pick(read), 0) / reads.length;
    return {
      commands: worker.gateway.trips.flatMap((trip) => trip.commands).length / (USERS * REQUESTS),
      mean: mean(({ ms }) => ms),
      p90: reads.map(({ ms }) => ms).sort((a, b) => a - b)[Math.floor(0.9 * reads.length)],
      hits: mean(({ hit }) => hit),
      wrong: reads.filter(({ wrong }) => wrong).length,
    };
  } finally {
    await worker.close();
  }
}

export async function sessions(_, { rounds }) {
  const runs = Object.fromEntries(Object.keys(CONTENDERS).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    const random = seeded(round + 1);
    const steps = Array.from({ length: USERS }, () => session(random));
    for (const [name, options] of Object.entries(CONTENDERS)) runs[name].push(await play(options, steps));
  }
  const middle = (name, field) => median(runs[name].map((run) => run[field]));
  const ratio = (name, field) =>
    median(runs[name].map((run, round) => run[field] / runs.hash[round][field])).toFixed(2);
  const rows = Object.keys(runs).map((name) => ({
    cache: name,
    hits: `${(100 * middle(name, "hits")).toFixed(0)}%`,
    "wrong reads": runs[name].reduce((sum, { wrong }) => sum + wrong, 0),
    "commands a request": `${middle(name, "commands").toFixed(2)} (${ratio(name, "commands")})`,
    "mean read, ms": `${middle(name, "mean").toFixed(0)} (${ratio(name, "mean")})`,
    "p90, ms": `${middle(name, "p90").toFixed(0)} (${ratio(name, "p90")})`,
  }));
  printTable("Sessions (as a ratio to the hash)", rows);
}
