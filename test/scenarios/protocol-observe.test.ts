// Shadow mode and audits on routes with a `protocol`.
import { describe, expect, test } from "vitest";
import { isHit } from "./fixtures.ts";
import { get, JSON_TYPE, ofEachKind, post, protocolApp } from "./protocols.ts";
import { eventually } from "./traffic.ts";

const routes = [
  ...ofEachKind("/graphql", { protocol: "graphql" }),
  ...ofEachKind("/trpc/*", { protocol: "trpc" }),
];

const CASES = ["user", "public"].flatMap((kind) => [
  {
    route: `/${kind}/graphql`,
    read: post(`/${kind}/graphql`, { query: "{ me }" }),
    mutation: post(`/${kind}/graphql`, { query: "mutation { rename }" }),
    saying: (data) => ({ body: JSON.stringify({ data: { data } }) }),
    failures: [
      { body: '{"data":null,"errors":[{}]}' },
      { status: 404, body: '{"errors":[{"message":"PersistedQueryNotFound"}]}' },
    ],
  },
  {
    route: `/${kind}/trpc/*`,
    read: get(`/${kind}/trpc/a,b?batch=1`),
    mutation: post(`/${kind}/trpc/rename`, {}),
    saying: (data) => ({ body: JSON.stringify([{ result: { data } }]) }),
    failures: [{ body: '[{"error":{}}]' }, { status: 207, body: '[{"result":{}},{"error":{}}]' }],
  },
]);

/** A stream of two calls. The server numbers each call's data as that call finishes, and pings while it waits. */
function streamOf(values, order) {
  const lines = order.flatMap((call, turn) => [
    [call, 0, [[{ result: 0 }], ["result", 0, 2 + turn]]],
    [2 + turn, 0, [[{ data: values[call] }]]],
  ]);
  const head = { 0: [[0], [null, 0, 0]], 1: [[0], [null, 0, 1]] };
  const body = [head, ...lines].map((line) => `${JSON.stringify(line)}\n`).join(" ".repeat(order[0]));
  return { body };
}

const STREAMED = {
  route: "/claim/trpc/*",
  read: get("/claim/trpc/a,b?batch=1", { "trpc-accept": "application/jsonl" }),
  mutation: post("/claim/trpc/rename", {}),
  saying: (data) => streamOf([data, "b"], [0, 1]),
  reordered: (data) => streamOf([data, "b"], [1, 0]),
  failures: [{ body: '{"0":[[0],[null,0,0]]}\n[0,1,{}]\n' }],
};

const ALL = [...CASES, STREAMED];

const eventsOf = (t, name, route) =>
  t.a.logs
    .filter((line) => line.includes(`"event":"${name}"`))
    .map((line) => JSON.parse(line))
    .filter((event) => event.route === route);

describe("in shadow mode", () => {
  const { t, send, write, next } = protocolApp(routes, { top: { audit: { shadow: true } } });

  test.each(ALL)("$route answers from the origin, and says what it would have done", async (one) => {
    const { route, read, mutation, saying, reordered = saying, failures } = one;
    const expected = [];
    async function step(answer, would) {
      next(answer);
      expect(await send(read)).toMatchObject({ calls: 1, text: answer.body });
      const { headers, body } = t.origin.calls.findLast(({ url }) => url === read.path);
      expect([headers.cookie ?? headers.authorization, String(body)]).toEqual([
        expect.stringMatching(/sid=ann|Bearer/),
        read.body ?? "",
      ]);
      expected.push(would);
      await eventually(() => eventsOf(t, "shadow", route).map((event) => event.would)).toEqual(expected);
    }
    await step(failures[0], "pass");
    await step(saying(1), "miss");
    await step(saying(1), "hit");
    await step(reordered(1), "hit");
    await step(failures.at(-1), "hit");
    await write(mutation);
    await step(saying(2), "miss");
    await step(saying(3), "wrong");
  });
});

describe("an audit", () => {
  const { t, send, next } = protocolApp(routes, { top: { audit: { sample: 1 } } });

  // A hit starts no audit while another of its entry runs. So each answer stays, and the read is repeated.
  const keepSaying = (answer) =>
    next(() => {
      keepSaying(answer);
      return { headers: JSON_TYPE, ...answer };
    });

  async function stored(read, answer) {
    keepSaying(answer);
    await eventually(async () => isHit(await send(read))).toBe(true);
  }

  test.each(ALL)("of $route repeats the read, and reports a change but no failure", async (one) => {
    const { route, read, saying, reordered = saying, failures } = one;
    await stored(read, saying(1));
    const asked = () => t.origin.calls.filter(({ url }) => url === read.path);
    // An audit that reaches the origin shows that the one before has ended.
    for (const answer of [saying(1), ...failures, reordered(1), saying(1)]) {
      const before = asked().length;
      keepSaying(answer);
      await eventually(() => send(read).then(() => asked().length)).toBeGreaterThan(before);
    }
    expect(eventsOf(t, "audit", route)).toEqual([]);
    keepSaying(saying(2));
    await eventually(() => send(read).then(() => eventsOf(t, "audit", route))).toHaveLength(1);
    expect(new Set(asked().map(({ method, body }) => `${method} ${body}`)).size).toBe(1);
    await eventually(async () => (await send(read, "ann", t.b)).text).toBe(saying(2).body);
  });

  test.each([
    [post("/tenant/graphql", { query: "{ me }" }), { status: 401, body: '{"errors":[{}]}' }],
    [get("/tenant/trpc/note"), { status: 404, body: '{"error":{}}' }],
  ])("reports a revoked session and a record that is gone (%#)", async (read, answer) => {
    const route = read.path.replace("note", "*");
    await stored(read, { body: '{"data":{},"result":{}}' });
    keepSaying(answer);
    await eventually(() => send(read).then(() => eventsOf(t, "audit", route))).toMatchObject([
      { originStatus: answer.status },
    ]);
  });
});
