import { Readable } from "node:stream";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_OBJECT_LENGTH } from "../../src/node/dashboard/json-objects.ts";
import { Metrics } from "../../src/node/dashboard/metrics.ts";
import { Tail } from "../../src/node/dashboard/tail.ts";
import { holds } from "../support/property.ts";
import { hit, invocation, miss, printed } from "./log-lines.ts";

async function read(chunks) {
  const metrics = new Metrics();
  const tail = new Tail(metrics);
  await tail.read(Readable.from(chunks).map((chunk) => Buffer.from(chunk)));
  const state = metrics.snapshot();
  return { ...state, ...tail.status, paths: state.requests.map(({ path }) => path).reverse() };
}
const one = (path) => printed(invocation([miss(path)]));

test("objects are found wherever the chunks end, and whatever text is between them", async () => {
  const paths = ['/é"}\n{', "/b"];
  const garbage = fc.uint8Array({ maxLength: 200 });
  await holds(garbage, garbage, fc.integer({ min: 1, max: 300 }), async (first, second, size) => {
    const parts = [first, `\n${one(paths[0])}`, second, `\n${one(paths[1])}`];
    const bytes = Buffer.concat(parts.map((part) => Buffer.from(part)));
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, n) =>
      bytes.subarray(n * size, (n + 1) * size),
    );
    expect((await read(chunks)).paths).toEqual(paths);
  });
});

test.each([
  ["a byte order mark and CRLF", `\uFEFF${one("/a").replaceAll("\n", "\r\n")}`],
  ["one line and no line break", JSON.stringify(invocation([miss("/a")]))],
  ["a colour code before it", `\x1b[0m${one("/a")}`],
  ["a warning in its middle", one("/a").replace("\n", "\n▲ [WARNING] Tail connection lost\n")],
])("an object with %s is read", async (_, text) => {
  expect(await read([text])).toMatchObject({ paths: ["/a"], unreadable: 0, ended: true });
});

test("an object that is cut off, too long or of another shape is counted, and costs no other", async () => {
  const state = await read([
    `${one("/cut").slice(0, 90)}\n`,
    one("/a"),
    printed(invocation([miss("/long")], { padding: Array(40).fill("x".repeat(MAX_OBJECT_LENGTH / 32)) })),
    printed({ logs: "none" }),
    one("/b"),
    "{\n",
  ]);
  expect(state).toMatchObject({ paths: ["/a", "/b"], invocations: 2, unreadable: 4 });
});

test.each([
  ["line", "x"],
  ["object", `${" ".repeat(65_535)}\n`],
])("an endless %s is not kept: it is longer than a string can be", async (_, unit) => {
  const chunk = Buffer.alloc(2 ** 20, unit);
  function* input() {
    yield "{\n";
    for (let n = 0; n < 520; n++) yield chunk;
    yield `\n${one("/a")}`;
  }
  expect((await read(input())).paths).toEqual(["/a"]);
});

test("of an invocation only the Worker's own lines and its outcome are taken", async () => {
  const logs = [
    null,
    { message: [{}] },
    { message: ["hunter2"] },
    { message: [JSON.stringify(miss("/bad", { ms: -1 }))] },
  ];
  const crashed = invocation([miss("/a")], { outcome: "exceededCpu", exceptions: [{ message: "hunter2" }] });
  const state = await read([printed({ ...crashed, logs: [...logs, ...crashed.logs] })]);
  expect(state).toMatchObject({
    paths: ["/a"],
    errors: [{ message: "an invocation ended with exceededCpu" }],
  });
  expect(JSON.stringify(state)).not.toContain("hunter2");
});

test("a saved log counts in the totals, and not in the last minute", async () => {
  const ago = (ms) => invocation([hit("/a")], { timestamp: Date.now() - ms });
  const { total, seconds } = await read([printed(ago(3_600_000), ago(5000))]);
  expect([total.hits, seconds.filter(({ hits }) => hits > 0).length]).toEqual([2, 1]);
});

test("Cloudflare's notices turn sampling on and off", async () => {
  const notice = (type) => printed(invocation([], { event: { type, message: "Tail is in sampling mode" } }));
  expect((await read([notice("overload")])).sampling).toBe(true);
  expect((await read([notice("overload"), notice("overload-stop")])).sampling).toBe(false);
});
