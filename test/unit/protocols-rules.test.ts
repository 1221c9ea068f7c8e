// How the rules of several root fields or procedures merge.
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_GROUPS } from "../../src/limits.ts";
import { Rules } from "../../src/protocols/rules.ts";
import { holds } from "../support/property.ts";

const read = (options, ...names) => new Rules(options).read({ key: "", names, registers: [] });

test("a read takes the shortest ttl, where a name without one has the route's", () => {
  const operations = { long: { ttl: 90 }, "sh*": { ttl: 50 }, short: { ttl: 5 }, plain: { groups: ["g"] } };
  const ttl = (...names) => read({ ttl: 60, operations }, ...names).ttl;
  expect([ttl("long"), ttl("long", "other"), ttl("long", "plain"), ttl("short", "long"), ttl()]).toEqual([
    90, 60, 60, 5, 60,
  ]);
  expect(read({ operations }, "other")).toMatchObject({ kind: "read", ttl: undefined });
  expect(read({ operations }, "long", "other")).toMatchObject({ reason: "mixed-ttl", write: undefined });
});

test("a read joins the route's groups and every rule's, up to the limit", () => {
  const operations = { a: { groups: ["x"] }, "*": { groups: ["y", "x"] } };
  expect(read({ groups: ["route"], operations }, "a", "b").groups).toEqual(["route", "x", "y"]);
  const groups = Array.from({ length: MAX_GROUPS - 1 }, (_, at) => `g${at}`);
  expect(read({ groups, operations }, "a").reason).toBe("too-many-groups");
});

test("a write takes the widest clear, where a name without one has the route's", () => {
  const operations = { a: { clears: ["x"], clearsEverywhere: [] }, quiet: { clears: [] } };
  const open = new Rules({ groups: ["route"], clearsEverywhere: ["all"], operations });
  expect(open.clears(["a"])).toMatchObject({ clears: ["x"], clearsEverywhere: [] });
  expect(open.clears(["quiet"])).toMatchObject({ clears: [], clearsEverywhere: ["all"] });
  expect(open.clears(["a", "other"])).toEqual({
    clears: undefined,
    groups: ["route", "x"],
    clearsEverywhere: ["all"],
  });
  expect(new Rules({ clears: ["r"], operations }).clears(["a", "other"]).clears).toEqual(["x", "r"]);
});

test("more names never clear less, and the widest clear covers any names", async () => {
  const list = fc.subarray([..."wxyz"]);
  const fields = fc.record({ groups: list, clears: list, clearsEverywhere: list }, { requiredKeys: [] });
  const operations = fc.dictionary(fc.constantFrom("a", "b", "ab", "a*", "*b", "*"), fields);
  const names = fc.subarray(["a", "b", "ab", "c"], { minLength: 1 });
  function covers(wide, narrow) {
    if (!narrow.clears) expect(wide.clears).toBeUndefined();
    expect(wide.clears ?? wide.groups).toEqual(expect.arrayContaining(narrow.clears ?? narrow.groups));
    expect(wide.clearsEverywhere).toEqual(expect.arrayContaining(narrow.clearsEverywhere));
  }
  await holds(fields, operations, names, names, (route, operations, some, more) => {
    const rules = new Rules({ ...route, operations });
    covers(rules.clears([...more, ...some]), rules.clears(some));
    covers(rules.widestClears(), rules.clears(some));
  });
});
