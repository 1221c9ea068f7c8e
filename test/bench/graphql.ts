// A warm GraphQL hit beside a warm REST hit of the same size and caller, in one Worker and in interleaved rounds.
import { READS } from "../apps/graphql/documents.ts";
import { GRAPHQL_FIELDS } from "../apps/graphql/schema.ts";
import { startWorker } from "./contenders.ts";
import { cpuMs, wrk } from "./load.ts";
import { median, printTable, whole } from "./report.ts";
import { SIZES, sampleJson } from "./samples.ts";

const byUser = { namespace: "user", ttl: "1h" };
const config = {
  identity: { header: "authorization" },
  routes: [
    { ...byUser, path: "/graphql", protocol: "graphql", ...GRAPHQL_FIELDS },
    // As many groups as the query joins.
    { ...byUser, path: "/products/:id", groups: ["products", "product:{id}"] },
  ],
};

const params = { operationName: "Product", query: READS.product };
const variables = { id: "p1" };
const FORMS = {
  REST: { path: "/products/p1" },
  "GraphQL by GET": {
    path: `/graphql?${new URLSearchParams({ ...params, variables: JSON.stringify(variables) })}`,
  },
  "GraphQL by POST": {
    path: "/graphql",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ ...params, variables }),
  },
};

export async function graphql(stack, { rounds, seconds }) {
  const rows = [];
  for (const [size, bytes] of Object.entries(SIZES)) {
    const body = `{"data":${sampleJson(bytes - 9)}}`;
    let originCalls = 0;
    const origin = () => {
      originCalls++;
      return { headers: { "content-type": "application/json" }, body };
    };
    const { client, pid, headersFor } = stack(await startWorker({ config, origin }));

    async function run({ path, headers, body }) {
      const before = cpuMs(pid);
      const options = { seconds, body, headers: { ...headersFor("jwt"), ...headers } };
      const { rate, requests } = await wrk(client.url, [path], options);
      return { rate, cpu: (1000 * (cpuMs(pid) - before)) / requests };
    }
    async function round() {
      const results = {};
      for (const [name, form] of Object.entries(FORMS)) results[name] = await run(form);
      return results;
    }

    await round();
    const filled = originCalls;
    const samples = [];
    while (samples.length < rounds) samples.push(await round());
    if (originCalls !== filled) throw new Error("Not every request hit.");
    for (const name of Object.keys(FORMS)) {
      const middle = (of) => median(samples.map((results) => of(results[name], results.REST)));
      rows.push({
        body: size,
        request: name,
        "hits per second": whole(middle(({ rate }) => rate)),
        "rate / REST's": middle((one, rest) => one.rate / rest.rate).toFixed(2),
        "CPU µs per hit": whole(middle(({ cpu }) => cpu)),
        "REST's CPU / this": middle((one, rest) => rest.cpu / one.cpu).toFixed(2),
      });
    }
  }
  printTable("Warm GraphQL hits beside REST", rows);
}
