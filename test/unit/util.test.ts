import { isDeepStrictEqual } from "node:util";
import * as fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { Allowance } from "../../src/util/allowance.ts";
import { collect } from "../../src/util/collect.ts";
import { globMatcher } from "../../src/util/glob.ts";
import { asName, canonical, parseExact } from "../../src/util/json.ts";
import { holds } from "../support/property.ts";

test("a glob matches what the same regular expression does", async () => {
  const text = (alphabet) => fc.string({ unit: fc.constantFrom(...alphabet), maxLength: 5 });
  await holds(fc.array(text("aab**."), { maxLength: 2 }), fc.array(text("aab.")), (patterns, inputs) => {
    const expressions = patterns.map((one) =>
      RegExp(`^${one.replaceAll(".", "\\.").replaceAll("*", ".*")}$`),
    );
    expect(inputs.map(globMatcher(patterns))).toEqual(
      inputs.map((input) => expressions.some((one) => one.test(input))),
    );
  });
});

describe("JSON", () => {
  test("an integer of any size keeps its digits as a name", async () => {
    await holds(fc.oneof(fc.bigInt(), fc.bigInt(2n ** 53n - 3n, 2n ** 53n + 3n)), (id) => {
      expect(asName(parseExact(`{"id":[${id}]}`).id[0])).toBe(`${id}`);
    });
  });

  test("two values have one canonical form only if they are equal", async () => {
    const leaf = fc.constantFrom(1, "1", 1n, new Date(1), null, "null", Number.NaN, true, "true", "", [], {});
    const key = fc.constantFrom("a", "b", "number", "bigint", "date", "object");
    const nest = (inner) =>
      fc.oneof(leaf, fc.array(inner, { maxLength: 2 }), fc.dictionary(key, inner, { maxKeys: 2 }));
    const seen = new Map();
    await holds(fc.array(nest(nest(leaf))), (values) => {
      for (const value of structuredClone(values)) {
        const form = JSON.stringify(canonical(value));
        expect(isDeepStrictEqual(seen.has(form) ? seen.get(form) : value, value), form).toBe(true);
        seen.set(form, value);
      }
    });
  });

  test("the order of properties is no part of that form", async () => {
    await holds(fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 1 })), (object) => {
      expect(canonical(Object.fromEntries(Object.entries(object).reverse()))).toEqual(canonical(object));
    });
  });

  test.each([new Map(), /a/, () => {}, Symbol()])("%s has no such form", (value) => {
    expect(() => canonical({ value })).toThrow(TypeError);
  });
});

describe("an allowance", () => {
  test("grants exactly what fits", async () => {
    await holds(fc.array(fc.tuple(fc.nat(2), fc.option(fc.nat(80)))), (moves) => {
      const allowance = new Allowance(100, 60_000);
      const [reservations, held] = [[0, 1, 2].map(() => allowance.reserve()), [0, 0, 0]];
      for (const [who, bytes] of moves) {
        const wanted = bytes === null ? 0 : Math.max(bytes, held[who]);
        const fits = held.with(who, wanted).reduce((sum, one) => sum + one) <= 100;
        if (bytes === null) reservations[who].release();
        else expect(reservations[who].grow(bytes)).toBe(fits);
        if (fits) held[who] = wanted;
      }
    });
  });

  test("takes back what a dead holder never released", ({ onTestFinished }) => {
    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    const allowance = new Allowance(100, 1000);
    expect([allowance.reserve().grow(100), allowance.reserve().grow(1)]).toEqual([true, false]);
    vi.advanceTimersByTime(1000);
    expect(allowance.reserve().grow(100)).toBe(true);
  });
});

describe("collecting a body", () => {
  test("loses no byte, whether or not it fits", async () => {
    await holds(fc.array(fc.uint8Array()), fc.nat(60), async (chunks, maxBytes) => {
      const whole = Buffer.concat(chunks);
      const result = await collect(new Response(ReadableStream.from(chunks)), { maxBytes, waitMs: 20_000 });
      expect(result.overflow).toBe(whole.length > maxBytes ? "too-large" : undefined);
      expect(Buffer.from(await new Response(result.bytes ?? result.stream).bytes())).toEqual(whole);
    });
  });

  test("that overflows keeps its bytes reserved until they have been read", async () => {
    const allowance = new Allowance(100, 60_000);
    const reservation = allowance.reserve();
    const body = ReadableStream.from([new Uint8Array(60), new Uint8Array(60)]);
    const { overflow, stream } = await collect(new Response(body), {
      maxBytes: 999,
      waitMs: 20_000,
      reservation,
    });
    reservation.release();
    expect([overflow, allowance.reserve().grow(50)]).toEqual(["buffers-full", false]);
    await new Response(stream).bytes();
    expect(allowance.reserve().grow(100)).toBe(true);
  });

  test("that was too slow passes on a later failure, and a reader's leaving", async () => {
    const slow = (source) => collect(new Response(new ReadableStream(source)), { maxBytes: 9, waitMs: 1 });
    const [started, cancelled] = [Promise.withResolvers(), Promise.withResolvers()];
    const failing = await slow({ start: started.resolve });
    (await started.promise).error(new Error("broke off"));
    await expect(new Response(failing.stream).text()).rejects.toThrow("broke off");

    await (await slow({ cancel: cancelled.resolve })).stream.cancel("left");
    expect(await cancelled.promise).toBe("left");
  });
});
