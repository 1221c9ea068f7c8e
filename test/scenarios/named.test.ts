// Groups and namespaces that the origin names.
import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { isHit, warmed } from "./fixtures.ts";
import { detail, patient, saying, scripts, sharedScenario, stalled } from "./traffic.ts";

const { add, calls, origin } = scripts();
const inGroup = (name) => ({ headers: { "cache-groups": `"${name}"` } });

const world = (route) =>
  sharedScenario({ config: { routes: [{ path: "/*", ttl: "1h", ...route }], ...patient }, origin });

describe("groups", () => {
  const t = world({ namespace: "public", groups: "configured", clears: [] });

  test.each([
    ["cache-groups", '"x", "product:7"'],
    ["cache-groups", ['"x"', "product:7"]],
    ["surrogate-key", "x  product:7"],
    ["surrogate-key", ["product:7", "x"]],
    ["cache-tag", "x,product:7"],
  ])("%s: %j adds to those of the route", async (name, value) => {
    const refetched = await warmed(t, {
      named: [add({ headers: { [name]: value } })],
      other: [add(inGroup("y"))],
    });
    for (const [group, cleared] of [
      ["product", []],
      ["product:7", ["named"]],
      ["x", ["named"]],
      ["configured", ["named", "other"]],
    ]) {
      await t.b.purge({ groups: [group] });
      expect(await refetched()).toEqual(cleared);
    }
  });

  test("follow the latest response", async () => {
    const refetched = await warmed(t, { moved: [add(inGroup("before"), inGroup("after"))] });
    for (const [group, cleared] of [
      ["before", ["moved"]],
      ["before", []],
      ["after", ["moved"]],
    ]) {
      await t.b.purge({ groups: [group] });
      expect(await refetched()).toEqual(cleared);
    }
  });

  test("can be purged softly", async () => {
    const path = add(inGroup("soft"));
    await warmed(t, { one: [path] });
    await t.b.purge({ groups: ["soft"], soft: true });
    expect(detail(await t.b.get(path))).toBe("soft-purged");
  });

  describe.each([
    ["a purge", (groups) => t.b.purge({ groups })],
    ["a write", (groups) => t.b.send("POST", add({ headers: { "cache-group-invalidation": groups } }))],
  ])("%s during a first fill", (_, clear) => {
    test.each(["a", "b"])("keeps its answer from a request that then joins in isolate %s", async (name) => {
      const stall = gate();
      const path = add(stalled(stall, inGroup("raced")));
      const early = t.a.get(path);
      await stall.reached;
      await clear(["raced"]);
      const late = t[name].get(path);
      await t.settled();
      stall.open();
      expect([(await early).text, (await late).text]).toEqual(["1", "2"]);
      for (const isolate of t.isolates) expect((await isolate.get(path)).text).toBe("2");
    });

    test("counts even if another fill has made the group's stamp anew", async () => {
      const stall = gate();
      const path = add(stalled(stall, inGroup("remade")));
      const early = t.a.get(path);
      await stall.reached;
      await clear(["remade"]);
      await warmed(t, { other: [add(inGroup("remade"))] });
      stall.open();
      await early;
      expect((await t.a.get(path)).text).toBe("2");
    });
  });

  test.each([
    ["one isolate", "a", {}],
    ["two isolates", "b", {}],
    ["two isolates, with Vary", "b", { vary: "x-kind" }],
  ])("an unrelated purge during every fill costs one more, on %s", async (_, name, more) => {
    const path = add(async () => {
      await t.b.purge({ groups: ["unrelated"] });
      return { headers: { "surrogate-key": `own${path}`, ...more } };
    });
    for (const isolate of [t.a, t[name]]) {
      await isolate.get(path);
      await t.settled();
    }
    for (const isolate of t.isolates) expect(isHit(await isolate.get(path))).toBe(true);
    expect(calls(path)).toHaveLength(2);
  });
});

describe("namespaces", () => {
  const t = world({ namespace: { header: "x-api-key" }, groups: "orders" });
  const key = (value) => ({ "x-api-key": value });
  /** A key such as "ann.phone" belongs to "ann". */
  const owned = (req) => ({ headers: { "cache-namespace": req.headers["x-api-key"].split(".")[0] } });
  const everybody = () => {
    const path = add(owned);
    return warmed(t, {
      phone: [path, key("ann.phone")],
      laptop: [path, key("ann.laptop")],
      bob: [path, key("bob")],
    });
  };

  test("the name grants nothing, and no client sees it", async () => {
    const path = add(owned);
    const responses = [];
    for (const value of ["ann.phone", "ann.laptop", "ann.phone"])
      responses.push(await t.a.get(path, key(value)));
    responses.push(await t.a.send("POST", path, { headers: key("ann.phone") }));
    expect(responses.map(({ text }) => text)).toEqual(["1", "2", "1", "3"]);
    expect(responses.filter(({ headers }) => "cache-namespace" in headers)).toEqual([]);
  });

  test.each([
    ["a purge of it", () => t.b.purge({ namespace: "ann" })],
    ["a purge of a group in it", () => t.b.purge({ namespace: "ann", groups: ["orders"] })],
    ["a write with a third key", () => t.b.send("POST", add(owned), { headers: key("ann.tablet") })],
  ])("%s clears the entries of all its keys, and no others", async (_, clear) => {
    const refetched = await everybody();
    await clear();
    expect(await refetched()).toEqual(["phone", "laptop"]);
  });

  test("a write whose answer names none clears in all of them", async () => {
    const refetched = await everybody();
    await t.b.send("POST", add({ status: 500 }), { headers: key("ann.tablet") });
    expect(await refetched()).toEqual(["phone", "laptop", "bob"]);
  });

  test("a group that the origin names is scoped by it", async () => {
    const path = add((req) => ({ headers: { ...owned(req).headers, "surrogate-key": "cart" } }));
    const refetched = await warmed(t, { ann: [path, key("ann")], bob: [path, key("bob")] });
    await t.b.purge({ namespace: "bob", groups: ["cart"] });
    expect(await refetched()).toEqual(["bob"]);
  });

  test("a purge during a first fill keeps its answer from later requests", async () => {
    const stall = gate();
    const path = add(stalled(stall, owned));
    const early = t.a.get(path, key("cy.phone"));
    await stall.reached;
    await t.b.purge({ namespace: "cy" });
    const late = t.a.get(path, key("cy.phone"));
    await t.settled();
    stall.open();
    expect([(await early).text, (await late).text]).toEqual(["1", "2"]);
    expect((await t.b.get(path, key("cy.phone"))).text).toBe("2");
  });

  test("purges of other namespaces cannot keep a URL out of the cache", async () => {
    const path = add((req) => t.b.purge({ namespace: "other" }).then(() => owned(req)));
    const hits = [];
    for (const isolate of [t.a, t.b, t.a, t.b]) {
      hits.push(isHit(await isolate.get(path, key("di"))));
      await t.settled();
    }
    expect(hits).toEqual([false, false, true, true]);
  });
});

test("a group whose bytes are not UTF-8 could not be purged, so its response is not stored", async () => {
  const t = await scenario({
    origin: () => ({ ...saying("max-age=60", { "surrogate-key": "jos\xe9" }), body: Buffer.from("x") }),
  });
  expect(detail(await t.a.get("/a"))).toBe("bad-groups");
});
