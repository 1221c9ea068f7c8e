import * as fc from "fast-check";
import { expect, test } from "vitest";
import { parseTargets } from "../../src/admin/target-list.ts";
import { MAX_PURGE_BYTES } from "../../src/limits.ts";
import { batchOf } from "../../src/node/postgres/batch.ts";
import { MAX_BATCH_TARGETS } from "../../src/node/postgres/limits.ts";
import { tablesOf } from "./fixtures.ts";

const batch = (purge, rows) =>
  batchOf(
    rows.map((keys) => ({ table: "t", keys })),
    tablesOf({ t: purge }),
  );

const ALL = [{ all: true }];
const own = { namespace: "{u}", groups: ["orders"] };
const ownRow = { namespace: "{u}", groups: ["orders", "order:{id}"] };
const parties = { namespace: "{a | b}" };

test.each([
  [own, { u: "x{u}" }, [{ namespace: "x{u}", groups: "orders" }]],
  [{ namespace: "{u}" }, { u: "{x,y}" }, [{ namespace: "{x,y}" }, { namespace: "x" }, { namespace: "y" }]],
  [{ urls: "/p/{id}", prefixes: "/q/{id}" }, { id: "a?b" }, [{ urls: "/p/a%3Fb" }, { prefixes: "/q/a%3Fb" }]],
  [{ groups: "g:{a.b}" }, { "a.b": "1" }, [{ groups: "g:1" }]],
  [parties, { a: "x", b: "y" }, [{ namespace: "x" }, { namespace: "y" }]],
  [parties, { a: null, b: "y" }, [{ namespace: "y" }]],
  [[own, { groups: "admin" }], { u: "x" }, [{ namespace: "x", groups: "orders" }, { groups: "admin" }]],
  [{ all: true, groups: "g" }, {}, ALL],
])("%j with %j purges exactly %j", (purge, keys, targets) => {
  expect(batch(purge, [keys])).toMatchObject({ requests: [targets], widened: 0 });
});

test.each([
  [own, { u: null }, [{ groups: "orders" }]],
  [own, { u: "" }, [{ groups: "orders" }]],
  [own, {}, [{ groups: "orders" }]],
  [ownRow, { u: "x", id: null }, [{ namespace: "x" }]],
  [ownRow, { u: null, id: "7" }, [{ groups: "orders" }, { groups: "order:7" }]],
  [ownRow, {}, ALL],
  [{ groups: "g:{constructor}" }, {}, ALL],
  [parties, { a: null, b: null }, ALL],
  [parties, { a: "x" }, ALL],
  [{ urls: "/p/x-{id}/q" }, {}, [{ prefixes: "/p/" }]],
  [{ urls: "https://shop.test/p/q?from=/a&id={id}" }, {}, [{ prefixes: "/p/q" }]],
  [{ prefixes: "/p/{id}" }, { id: ".." }, [{ prefixes: "/p/" }]],
  [{ prefixes: "/p/{id}" }, { id: "*" }, [{ prefixes: "/p/" }]],
  [{ urls: "https://{host}/p" }, {}, ALL],
  [{ urls: "{link}" }, { link: "no path" }, ALL],
  [
    { groups: "p:{id}", widenTo: { groups: "ps", prefixes: "/p" } },
    {},
    [{ groups: "ps" }, { prefixes: "/p" }],
  ],
  [{ ...ownRow, widenTo: { groups: "orders" } }, { u: "x" }, [{ namespace: "x", groups: "orders" }]],
])("%j with %j is widened to %j", (purge, keys, targets) => {
  expect(batch(purge, [keys])).toEqual({ requests: [targets], widened: 1, unknown: new Set() });
});

test("rows that share a name are merged, and a wider target takes a narrower one along", () => {
  const rows = [{ u: "x" }, { u: "y" }, { u: "x" }];
  expect(batch(own, rows).requests.flat()).toHaveLength(2);
  expect(batch(own, [...rows, { u: null }]).requests).toEqual([[{ groups: "orders" }]]);
});

test("once a batch has too many names, the rest of it is widened", () => {
  const arrayOf = (row) => `{${Array.from({ length: 99 }, (_, item) => `${row}-${item}`)}}`;
  const rows = Array.from({ length: MAX_BATCH_TARGETS / 100 + 2 }, (_, row) => ({ u: arrayOf(row) }));
  expect(batch(own, rows)).toMatchObject({ requests: [[{ groups: "orders" }]], widened: 2 });
});

test("soft targets go apart from hard ones, and never stand in for them", () => {
  expect(batch([own, { all: true, soft: true }], [{ u: "x" }]).requests).toEqual([
    [{ namespace: "x", groups: "orders" }],
    [{ all: true, soft: true }],
  ]);
});

test("a change to a table that is not configured purges everything", () => {
  expect(batchOf([{ table: "constructor", keys: {} }], tablesOf({ t: own }))).toEqual({
    requests: [ALL],
    widened: 1,
    unknown: new Set(["constructor"]),
  });
});

test.each([
  [1, 3],
  [1000, 30],
])(
  "2,500 names of %i characters are all sent, in %i requests within the Worker's limits",
  (length, count) => {
    const names = Array.from({ length: 2500 }, (_, index) => String(index).padEnd(length, "€"));
    const { requests } = batch(
      { namespace: "{u}" },
      names.map((u) => ({ u })),
    );
    expect(requests.flatMap(parseTargets).map(({ namespace }) => namespace)).toEqual(names);
    expect(requests.filter((body) => Buffer.byteLength(JSON.stringify(body)) > MAX_PURGE_BYTES)).toEqual([]);
    expect(requests.length).toBeLessThanOrEqual(count);
  },
);

test("whatever a row holds, it purges something that the Worker takes", async () => {
  const piece = fc.constantFrom(
    "/",
    "..",
    "%",
    "%2e",
    "\\",
    "?",
    "#",
    "*",
    " ",
    "\n",
    "a",
    "{x}",
    "https://h",
  );
  const value = fc.option(fc.array(piece, { maxLength: 5 }).map((pieces) => pieces.join("")));
  const purge = fc.constantFrom(
    { namespace: "{x}", groups: "{y}" },
    ...["{x}", "/p/{x}{y}", "/p?q={x|y}", "https://{x}/p/{y}"].map((urls) => ({ urls })),
    ...["{x}", "/p/{x}/{y}"].map((prefixes) => ({ prefixes })),
  );
  await fc.assert(
    fc.property(purge, fc.record({ x: value, y: value }, { requiredKeys: [] }), (template, keys) => {
      expect(batch(template, [keys]).requests.flatMap(parseTargets)).not.toEqual([]);
    }),
    { seed: 20_261_220, numRuns: 2000 },
  );
});

test.each([
  [{ "a.b.c": own }, 'tables.a.b.c: expected a name such as "orders"'],
  [["orders"], "tables: expected a purge by each table's name"],
  [{ t: {} }, "tables.t: expected namespace, groups"],
  [{ t: [] }, "tables.t: expected a purge"],
  [{ t: [own, { group: "g" }] }, "tables.t[1].group: unknown key"],
  [{ t: { groups: "g:{}" } }, "expected a column's name"],
  [{ t: { prefixes: "/p/*" } }, 'without a query or "*"'],
  [{ t: { ...own, widenTo: {} } }, "widenTo: expected groups"],
  [{ t: { ...own, widenTo: { groups: "{id}" } } }, "widenTo: expected fixed names"],
])("the tables %j are refused", (tables, message) => {
  expect(() => tablesOf(tables)).toThrow(message);
});
