// What a tRPC route caches, what it clears, and how its streams pass.
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { MAX_EARLY_RESULTS } from "../../src/protocols/limits.ts";
import { get, JSON_TYPE, KINDS, ofEachKind, pieces, post, protocolApp } from "./protocols.ts";
import { detail, eventually } from "./traffic.ts";

const operations = {
  "job.status": { bypass: true },
  "price.get": { ttl: "1m", groups: ["prices"] },
  "price.set": { clears: [], clearsEverywhere: ["prices"] },
  "note.*": { groups: ["notes"] },
  "note.add": { clears: ["notes"] },
  search: { query: true },
  track: { clears: [] },
};
const trpc = { protocol: "trpc", ttl: "1h" };
const { t, send, write, open, warm, warmAll, next } = protocolApp([
  { ...trpc, path: "/public/trpc/account", namespace: "user" },
  { path: "/public/trpc/legacy", bypass: true, clearsEverywhere: ["prices"] },
  ...ofEachKind("/trpc/*", { ...trpc, operations }),
  { ...trpc, path: "/named/trpc/:name", namespace: "public", groups: ["call:{name}"] },
  // No route of tRPC's matches a batch of these.
  { ...trpc, path: "/apart/trpc/account", namespace: "user" },
  { ...trpc, path: "/apart/trpc/restock", namespace: "user", clearsEverywhere: ["prices"] },
  { path: "/apart/*", namespace: "public", ttl: "1h" },
]);

const urlOf = (kind, names) => `/${kind}/trpc/${names}${names.includes(",") ? "?batch=1" : ""}`;

describe.each(KINDS)("on a route of the kind $kind", ({ kind, reached }) => {
  const query = (names) => get(urlOf(kind, names));
  const mutate = (names) => post(urlOf(kind, names), {});

  test("a query is fetched once: alone, in a batch, or by a POST that the rules call a query", async () => {
    const search = (text) => post(urlOf(kind, "search"), { text });
    for (const request of [
      query("me"),
      query("me,note.list"),
      search("a"),
      search("b"),
      mutate("search,price.get"),
    ]) {
      const { text, calls } = await send(request);
      expect([calls, await send(request, "ann", t.b)]).toMatchObject([1, { text, calls: 0 }]);
    }
  });

  test("any other POST runs each time and clears", async () => {
    const changed = await warmAll(query("me"));
    for (const request of [
      mutate("rename"),
      mutate("rename"),
      mutate("search,rename"),
      mutate("search%2Crename"),
      post(`/${kind}/TRPC/rename/`, {}),
      post(urlOf(kind, "search"), {}, { "x-http-method-override": "DELETE" }),
      post(urlOf(kind, "rename"), "--", { "content-type": "multipart/form-data; boundary=-" }),
      mutate(Array(129).fill("search").join()),
    ]) {
      const { calls } = await write(request);
      expect([request, calls, await changed()]).toEqual([request, 1, reached]);
    }
  });

  test("a batch joins every group of its queries, and clears the widest of its mutations", async () => {
    const changed = await warm({
      me: [query("me")],
      notes: [query("me,note.list")],
      both: [query("price.get,note.list")],
      cysPrice: [query("price.get"), "cy"],
    });
    for (const [names, cleared] of [
      ["track", []],
      ["track,note.add", ["notes", "both"]],
      ["track,price.set", ["both", "cysPrice"]],
      ["price.set,rename", ["me", "notes", "both", "cysPrice"]],
    ]) {
      await write(mutate(names));
      expect([names, await changed()]).toEqual([names, cleared]);
    }
  });
});

test("a batch takes the shortest ttl, wherever that procedure is", async () => {
  const request = get(urlOf("user", "me,price.get"));
  await send(request);
  expect(Number(/ttl=(\d+)/.exec((await send(request)).cacheStatus)[1])).toBeLessThanOrEqual(60);
});

test.each([
  ["operation", urlOf("public", "price.get,job.status")],
  ["operation", "/public/trpc/price.get%2Cjob%2Estatus?batch=1"],
  ["mixed-routes", urlOf("public", "price.get,account")],
  ["mixed-routes", urlOf("public", "account,price.get")],
  ["mixed-routes", urlOf("public", "price.get,legacy")],
  ["mixed-routes", urlOf("apart", "other,account")],
  ["mixed-routes", urlOf("apart", "account,account")],
  ["mixed-routes", urlOf("named", "a,b")],
  ["too-complex", urlOf("public", Array(129).fill("a").join())],
])("%s: a batch on a public route passes with its cookie (%#)", async (reason, url) => {
  for (const who of ["ann", "ann", "cy"]) {
    const response = await send(get(url), who);
    expect([detail(response), response.calls, response.json[0].result.data.sid]).toEqual([reason, 1, who]);
  }
});

test.each([
  [urlOf("public", "track,account"), ["account"]],
  [urlOf("public", "track,legacy"), ["account", "cysPrice"]],
  ["/public/TRPC/track,legacy?batch=1", ["account", "cysPrice"]],
  [urlOf("apart", "account,restock"), ["account", "cysPrice"]],
])("a batch that spans routes clears for each of them: %s", async (url, cleared) => {
  const changed = await warm({
    account: [get(urlOf("public", "account"))],
    cysPrice: [get(urlOf("user", "price.get")), "cy"],
  });
  await write(post(url, {}));
  expect(await changed()).toEqual(cleared);
});

test("a mutation on a public route clears its caller's procedures on a user route", async () => {
  const changed = await warmAll(get(urlOf("public", "account")));
  await write(post(urlOf("public", "rename"), {}));
  expect(await changed()).toEqual(["ann", "bob"]);
});

const STREAM = { "trpc-accept": "application/jsonl" };
const HEAD = '{"0":[[0],[null,0,0]],"1":[[0],[null,0,1]]}\n';
const succeeds = (id) => `[${id},0,[[{"result":{"data":"part ${id}"}}]]]\n`;
const fails = (id) => `[${id},0,[[{"error":{"message":"No."}}]]]\n`;
const inSuperjson = (lines) => lines.replace(/.+/g, '{"json":$&}');

test.each([
  ["alone", { status: 404, headers: { "cache-control": "max-age=60" }, body: '{"error":{}}' }],
  [
    "in a batch",
    { status: 207, headers: { "cache-control": "max-age=60" }, body: '[{"result":{}},{"error":{}}]' },
  ],
  ["in a batch that says 200", { body: '[{"result":{}},{"error":{"json":{}}}]' }],
  ["in a stream", { body: HEAD + succeeds(0) + fails(1) }],
  ["in a stream with superjson", { body: inSuperjson(HEAD + fails(0) + succeeds(1)) }],
  ["by a stream that ends early", { body: HEAD + succeeds(0) }],
])("a failure %s is not stored", async (name, answer) => {
  const request = get(`${urlOf("user", "a,b")}&input=${encodeURIComponent(name)}`, STREAM);
  next(answer);
  const failure = await send(request);
  expect([failure.text, detail(failure)]).toEqual([answer.body, "trpc-errors"]);
  const { text, calls } = await send(request);
  expect([calls, await send(request)]).toMatchObject([1, { text, calls: 0 }]);
});

/** Opens a request whose answer the test writes, after its first line. */
async function streaming(request, isolate, { first = HEAD, headers = JSON_TYPE } = {}) {
  const answering = Promise.withResolvers();
  next((_, res) => {
    answering.resolve(res);
    res.writeHead(200, headers).write(first);
  });
  const response = await open(request, isolate);
  const body = pieces(response);
  await body.until(first);
  return { origin: await answering.promise, response, body };
}

test.each([
  ["is stored if all succeed", succeeds(1), 0],
  ["is not stored if its last part fails", fails(1), 1],
])("a streamed miss arrives part by part, and %s", async (_, last, calls) => {
  const request = get(`${urlOf("user", "fast,slow")}&input=${calls}`, STREAM);
  const { origin, body } = await streaming(request);
  origin.write(succeeds(0));
  await body.until("part 0");
  origin.end(last);
  const whole = await body.rest();
  expect(whole).toBe(HEAD + succeeds(0) + last);
  await t.settled();
  const again = await send(request, "ann", t.b);
  expect([again.calls, again.text === whole]).toEqual([calls, calls === 0]);
});

test("a stream's entry is not given to the batch link, nor served after a write that it overlapped", async () => {
  const url = urlOf("user", "overlapped,slow");
  const { origin, body } = await streaming(get(url, STREAM));
  await write(post(urlOf("user", "rename"), {}));
  origin.end(succeeds(0) + succeeds(1));
  await body.rest();
  await t.settled();
  expect([(await send(get(url, STREAM))).calls, (await send(get(url))).calls]).toEqual([1, 1]);
});

// A tenant's entries are not stored at all while a member's write is on its way.
const STORING = KINDS.filter(({ kind }) => kind !== "tenant");

describe.each(STORING)("a streamed mutation on a route of the kind $kind", ({ kind, reached }) => {
  const mutation = post(urlOf(kind, "rename,rename"), {}, STREAM);

  test("clears at its end what was read meanwhile", async () => {
    const { origin, body } = await streaming(mutation, t.b);
    const changed = await warmAll(get(urlOf(kind, "me")));
    origin.end();
    await body.rest();
    expect(await changed()).toEqual(reached);
  });

  // The client acts on a result when its line arrives, and does not wait for the end.
  test.each([String, inSuperjson])("clears before the client has each result (%o)", async (form) => {
    const { origin, body } = await streaming(mutation, t.b, { first: form(HEAD) });
    const changed = await warmAll(get(urlOf(kind, "me")));
    for (const id of [0, 1]) {
      const line = form(succeeds(id));
      origin.write(line.slice(0, 2));
      await sleep(5);
      origin.write(line.slice(2));
      await body.until(`part ${id}`);
      expect(await changed()).toEqual(reached);
    }
    origin.end();
    await body.rest();
  });
});

test("a long streamed batch stays within the free plan, and gives no result before its clear", async () => {
  const ids = [...Array(60).keys()];
  const first = `${JSON.stringify({ ...ids.map((id) => [[0], [null, 0, id]]) })}\n`;
  const mutation = post(urlOf("user", ids.map(() => "rename").join()), {}, STREAM);
  const calls = t.origin.calls.length;
  t.gateway.reset();
  const { origin, body } = await streaming(mutation, t.b, { first });
  for (const id of ids.slice(0, MAX_EARLY_RESULTS)) {
    origin.write(succeeds(id));
    await body.until(`part ${id}`);
  }
  // Each in a chunk of its own.
  for (const id of ids.slice(MAX_EARLY_RESULTS, -1)) {
    origin.write(succeeds(id));
    await t.settled();
  }
  const subrequests = () => t.gateway.trips.length + t.origin.calls.length - calls;
  const beforeReads = subrequests();
  const changed = await warm({ me: [get(urlOf("user", "me"))] });
  const ofReads = subrequests() - beforeReads;
  origin.end(succeeds(ids.at(-1)));
  await body.until(`part ${MAX_EARLY_RESULTS}`);
  expect(subrequests() - ofReads).toBeLessThanOrEqual(50);
  expect(await changed()).toEqual(["me"]);
  expect(await body.rest()).toBe(first + ids.map(succeeds).join(""));
}, 90_000);

test("results that wait for the end are let go, after a clear, once much has piled up behind them", async () => {
  const { origin, body } = await streaming(post(urlOf("user", "rename"), {}, STREAM), t.b);
  for (let id = 0; id < MAX_EARLY_RESULTS; id++) {
    origin.write(succeeds(id));
    await body.until(`part ${id}`);
  }
  const changed = await warm({ me: [get(urlOf("user", "me"))] });
  origin.write(succeeds(99));
  const pings = setInterval(() => origin.write(" ".repeat(8192)), 1);
  await body.until("part 99").finally(() => clearInterval(pings));
  expect(await changed()).toEqual(["me"]);
  origin.end();
  await body.rest();
}, 90_000);

test("a mutation that yields many values does not clear for each", async () => {
  const first = '{"0":[[0],[null,1,0]]}\n';
  const { origin, body } = await streaming(post(urlOf("user", "chat"), {}, STREAM), t.b, { first });
  const changed = await warm({ me: [get(urlOf("user", "me"))] });
  origin.write('[0,1,[["a word"]]]\n');
  await body.until("a word");
  expect(await changed()).toEqual([]);
  origin.end();
  await body.rest();
  expect(await changed()).toEqual(["me"]);
});

test("a streamed mutation that breaks off does so for its client too, and clears", async () => {
  const { origin, body } = await streaming(post(urlOf("user", "rename"), {}, STREAM), t.b);
  const changed = await warm({ me: [get(urlOf("user", "me"))] });
  origin.destroy();
  await expect(body.rest()).rejects.toThrow();
  expect(await changed()).toEqual(["me"]);
});

test("a streamed mutation clears what it commits after its client has left", async () => {
  const { origin, response } = await streaming(post(urlOf("user", "rename"), {}, STREAM), t.b);
  response.destroy();
  origin.write(succeeds(0));
  await t.settled();
  const changed = await warm({ me: [get(urlOf("user", "me"))] });
  origin.end(succeeds(1));
  await eventually(changed).toEqual(["me"]);
});

test("a subscription passes as it comes", async () => {
  const type = "text/event-stream";
  const request = get(urlOf("public", "ticks"), { accept: type });
  const { origin, body } = await streaming(request, t.a, {
    first: "data: 1\n\n",
    headers: { "content-type": type },
  });
  origin.end("data: 2\n\n");
  expect(await body.rest()).toBe("data: 1\n\ndata: 2\n\n");
  const again = await send(request);
  expect([detail(again), again.json.result.data.sid]).toEqual(["subscription", "ann"]);
});
