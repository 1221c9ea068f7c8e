// Shadow mode and audits on routes with a `protocol`.
import { describe, expect, test } from "vitest";
import { get, ofEachKind, post, protocolApp } from "./protocols.ts";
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

const eventsOf = (t, name, route) =>
  t.a.logs
    .filter((line) => line.includes(`"event":"${name}"`))
    .map((line) => JSON.parse(line))
    .filter((event) => event.route === route);

describe("in shadow mode", () => {
  const { t, send, write, next } = protocolApp(routes, { top: { audit: { shadow: true } } });

  test.each(CASES)("$route answers from the origin, and says what it would have done", async (one) => {
    const { route, read, mutation, saying, failures } = one;
    const expected = [];
    async function step(answer, would) {
      next(answer);
      expect(await send(read)).toMatchObject({ calls: 1, text: answer.body });
      const { headers, body } = t.origin.calls.findLast(({ url }) => url === read.path);
      expect([headers.cookie, String(body)]).toEqual([expect.stringContaining("sid=ann"), read.body ?? ""]);
      expected.push(would);
      await eventually(() => eventsOf(t, "shadow", route).map((event) => event.would)).toEqual(expected);
    }
    await step(failures[0], "pass");
    await step(saying(1), "miss");
    await step(saying(1), "hit");
    await write(mutation);
    await step(saying(2), "miss");
    await step(saying(3), "wrong");
  });
});

describe("an audit", () => {
  const { t, send, next } = protocolApp(routes, { top: { audit: { sample: 1 } } });

  test.each(CASES)("of $route repeats the read, and reports a change but no failure", async (one) => {
    const { route, read, saying, failures } = one;
    next(saying(1));
    await send(read);
    const asked = () => t.origin.calls.filter(({ url }) => url === read.path);
    // One audit of an entry runs at a time, so each that reaches the origin shows that the one before has ended.
    for (const answer of [saying(1), failures[0], saying(1)]) {
      const before = asked().length;
      next(answer);
      expect((await send(read)).text).toBe(saying(1).body);
      await eventually(() => asked().length).toBe(before + 1);
      await t.settled();
    }
    expect(eventsOf(t, "audit", route)).toEqual([]);
    next(saying(2));
    expect((await send(read)).text).toBe(saying(1).body);
    await eventually(() => eventsOf(t, "audit", route)).toHaveLength(1);
    expect(new Set(asked().map(({ method, body }) => `${method} ${body}`)).size).toBe(1);
    await t.settled();
    expect((await send(read, "ann", t.b)).text).not.toBe(saying(1).body);
  });
});
