import { createHash, randomBytes } from "node:crypto";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { codedApart, decode, decodeBody, encode } from "../../src/store/format.ts";
import { holds } from "../support/property.ts";

const deadlines = { bornAt: 1, staleAt: 2, refreshBy: 3, rescueBy: 4, graceBy: 5, deleteAt: 6 };

const entryFor = (body, fields) => ({
  kind: "entry",
  uid: "uid",
  status: 200,
  headers: [],
  size: body.length,
  digest: createHash("sha256").update(body).digest("base64url"),
  stamps: [["key", "token"]],
  groups: [],
  namespace: null,
  variants: [],
  askedAt: 0,
  terms: { ...deadlines, mayBeStale: true, open: false, pinned: true },
  ...fields,
});

/** As a reader opens it. Undefined at any step that finds damage. */
async function open({ value, apart }) {
  const { record, coding, coded = record && codedApart(record, apart) } = decode(value) ?? {};
  const body = coded !== undefined && (await decodeBody(record, coding, coded));
  return body ? { record, body: Buffer.from(body) } : undefined;
}

const text = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.constantFrom("\n", "\ud800", "edgestash/1 none here\n"),
);
const names = { groups: fc.array(text), namespace: fc.option(text) };
const header = fc.tuple(
  fc.constantFrom("etag", "x-a"),
  fc.string({ unit: fc.constantFrom(...'a"\\\t\xff€') }),
);
const fields = fc.record({ ...names, headers: fc.array(header), status: fc.integer({ min: 200, max: 599 }) });
const bodies = fc
  .tuple(fc.uint8Array(), fc.constantFrom(1, 2000))
  .map(([bytes, copies]) => Buffer.concat(Array(copies).fill(bytes)));

test("an entry comes back byte for byte, through the UTF-8 that carries it", async () => {
  await holds(bodies, fields, async (body, fields) => {
    const record = entryFor(body, fields);
    const { value } = await encode(record, body);
    const opened = await open({ value: Buffer.from(value).toString() });
    expect([opened.record, opened.body.equals(body)]).toEqual([record, true]);
  });
});

test("so does a guide", async () => {
  await holds(fc.record({ ...names, slots: fc.array(fc.array(text)) }), async (fields) => {
    const guide = { kind: "guide", vary: ["accept"], deleteAt: 1, ...fields };
    expect(decode((await encode(guide)).value).record).toEqual(guide);
  });
});

test("a value that is cut or altered never opens to another body", async () => {
  await holds(bodies, fc.nat(), fc.string({ maxLength: 1 }), async (body, place, other) => {
    const { value } = await encode(entryFor(body), body);
    const at = value.length - 1 - (place % Math.min(value.length, place % 2 ? 40 : Infinity));
    for (const damaged of [value.slice(0, at), value.slice(0, at) + other + value.slice(at + 1)])
      expect((await open({ value: damaged }))?.body.equals(body) ?? true).toBe(true);
  });
});

test("what is not a record of this format is not decoded", async () => {
  await holds(fc.oneof(fc.json(), text), (line) => {
    expect(decode(`edgestash/1 base64 here\n${line}\n`)).toBeUndefined();
  });
  const { value } = await encode(entryFor(""));
  expect([decode(value)?.coding, decode(value.replace("/1", "/2"))]).toEqual(["none", undefined]);
  for (const wrong of [{ stamps: [] }, { headers: [["a", "b\r\nc: d"]] }, { status: 101 }])
    expect(decode((await encode(entryFor("", wrong))).value)).toBeUndefined();
});

test("a large body lies apart, and is not taken for that of another store", async () => {
  const body = randomBytes(2 ** 20);
  const { value, apart } = await encode(entryFor(body), body);
  expect(value.length).toBeLessThan(1000);
  expect((await open({ value, apart })).body.equals(body)).toBe(true);
  expect(await open({ value, apart: apart.replace("uid", "new") })).toBeUndefined();
});
