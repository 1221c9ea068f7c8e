import { describe, expect, test } from "vitest";
import { cached, clearGroups } from "../../src/index.ts";
import { isHit } from "../scenarios/fixtures.ts";
import { appOn, HOSTS } from "./hosts.ts";

test("a namespace or a whole that can name nothing is refused", () => {
  expect(() => cached({ namespace: [] })).toThrow(/cached\.namespace/);
  expect(() => clearGroups({ namespace: ["user", 7] })).toThrow(/clearGroups\.namespace/);
  expect(() => clearGroups({ namespace: "public", whole: true })).toThrow(/clearGroups\.whole/);
});

const CALLERS = {
  ann: { user: "ann", orgs: "acme" },
  bob: { user: "bob", orgs: ["acme", "zeta"] },
  cy: { user: "cy", orgs: "zeta" },
  dee: { user: 4 },
};

describe.each(HOSTS)("on %s", (host) => {
  const t = appOn(host);

  async function read(caller, path = "/reach/listed/a") {
    const response = await t.a.get(path, { "x-caller": JSON.stringify(caller) });
    await t.settled();
    return response;
  }

  const write = (caller, path = "/reach/listed/other", becomes = {}) =>
    t.b.send("POST", path, {
      headers: { "x-caller": JSON.stringify(caller), "x-becomes": JSON.stringify(becomes) },
    });

  /** Fills each caller's entry, and returns a function that names those whose body has changed since. */
  async function warm(path) {
    const bodies = {};
    async function changed() {
      const names = [];
      for (const [name, caller] of Object.entries(CALLERS)) {
        const { text } = await read(caller, path);
        if (text !== bodies[name]) names.push(name);
        bodies[name] = text;
      }
      return names;
    }
    await changed();
    expect(new Set(Object.values(bodies)).size).toBe(4);
    return changed;
  }

  describe.each(["listed", "returned"])("namespaces that are %s", (form) => {
    const path = `/reach/${form}/a`;

    test("a write on another path clears its user and their tenants whole, as a purge of either does", async () => {
      const changed = await warm(path);
      await write(CALLERS.ann, `/reach/${form}/b`);
      expect(await changed()).toEqual(["ann", "bob"]);
      await write(CALLERS.dee, `/reach/${form}/b`);
      expect(await changed()).toEqual(["dee"]);
      await t.purge({ namespace: "zeta" });
      expect(await changed()).toEqual(["bob", "cy"]);
      await t.purge({ namespace: "bob" });
      expect(await changed()).toEqual(["bob"]);
    });

    test("without the first, the others cache nothing", async () => {
      for (const user of [undefined, null, "", []]) {
        const { cacheStatus } = await read({ user, orgs: "acme" }, path);
        expect(cacheStatus, JSON.stringify(user)).toContain("detail=no-namespace");
      }
    });
  });

  test("a user in another tenant, or with the names swapped, has another entry", async () => {
    const callers = [
      CALLERS.ann,
      { user: "ann", orgs: "zeta" },
      { user: "ann" },
      { user: "acme", orgs: "ann" },
    ];
    const bodies = [];
    for (const caller of [...callers, ...callers]) bodies.push((await read(caller)).text);
    expect(bodies).toEqual(["1", "2", "3", "4", "1", "2", "3", "4"]);
  });

  test("a member's write clears the entry that their tenant shares", async () => {
    const mate = { user: "eve", orgs: "acme" };
    await read(CALLERS.ann, "/reach/org");
    expect((await read(mate, "/reach/org")).text).toBe("1");
    await write(CALLERS.bob);
    expect((await read(mate, "/reach/org")).text).toBe("3");
  });

  test.each([
    ["groups", ["ann", "bob"], []],
    ["everywhere", ["ann", "bob", "cy", "dee"], []],
    ["both", ["ann", "bob", "cy", "dee"], ["ann", "bob"]],
    ["neither", [], []],
  ])("the write at /%s clears the group for %j, and all else for %j", async (name, inGroup, outside) => {
    const [notes, others] = [await warm("/reach/notes"), await warm()];
    await write(CALLERS.ann, `/reach/${name}`);
    expect([await notes(), await others()]).toEqual([inGroup, outside]);
  });

  test("the namespaces from before the handler and after it are cleared", async () => {
    const changed = await warm("/reach/notes");
    for (const [caller, becomes, cleared, path] of [
      [{ user: "eve", orgs: "acme" }, { orgs: "zeta" }, ["ann", "bob", "cy"]],
      [{ user: "eve", orgs: "acme" }, { orgs: "zeta" }, ["ann", "bob", "cy"], "/reach/groups"],
      [CALLERS.cy, { user: null, orgs: null }, ["bob", "cy"]],
      [CALLERS.cy, { orgs: { not: "a name" } }, ["bob", "cy"]],
      [{}, CALLERS.dee, ["dee"]],
      [{}, {}, []],
    ]) {
      expect((await write(caller, path, becomes)).status).toBe(200);
      expect(await changed(), JSON.stringify([caller, becomes])).toEqual(cleared);
    }
  });

  test("a function reads its own route's parameters after the handler too", async () => {
    const changed = await warm();
    await write({ user: "eve" }, "/reach/of/acme/cy");
    expect(await changed()).toEqual(["ann", "bob"]);
  });

  test("a refused write clears nobody, and one that throws clears", async () => {
    const changed = await warm();
    const usual = t.answer;
    for (const [answer, cleared] of [
      [{ status: 403 }, []],
      ["throw", ["bob", "cy"]],
    ]) {
      t.answer = (req) => (req.method === "POST" ? answer : usual());
      await write(CALLERS.cy);
      expect(await changed()).toEqual(cleared);
    }
  });

  test("a caller with too many tenants is not cached, and their write still clears each", async () => {
    const within = (length) => ({
      user: "eve",
      orgs: [...Array(length - 1).keys(), "acme"].map((id) => `${id}`),
    });
    await read(within(100));
    expect(isHit(await read(within(100)))).toBe(true);
    expect((await read(within(101))).cacheStatus).toContain("detail=no-tenant");
    const changed = await warm();
    await write(within(101));
    expect(await changed()).toEqual(["ann", "bob", "dee"]);
  });
});
