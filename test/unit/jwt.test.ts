import { expect, onTestFinished, test, vi } from "vitest";
import { JwtVerifier } from "../../src/identity/jwt.ts";
import { userToken } from "../../src/node/jwt.ts";
import { Signals } from "../../src/observe/signals.ts";

test("the key is imported once, and each token's signature is verified once", async () => {
  const spies = ["importKey", "verify"].map((name) => vi.spyOn(crypto.subtle, name));
  onTestFinished(() => vi.restoreAllMocks());
  const verifier = new JwtVerifier({}, "secret", new Signals(0));
  const tokens = ["u1", "u2"].map((user) => [user, `Bearer ${userToken(user, "secret")}`]);
  for (const [namespace, authorization] of [...tokens, ...tokens, ...tokens]) {
    expect(await verifier.bearer(authorization, { user: "sub" })).toMatchObject({
      names: { user: namespace },
    });
  }
  expect(spies.map((spy) => spy.mock.calls.length)).toEqual([1, 2]);
});
