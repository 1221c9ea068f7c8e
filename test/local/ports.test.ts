import { createServer } from "node:http";
import { expect, test } from "vitest";
import { freePort, listen } from "../../src/node/listen.ts";
import { untilTestEnds } from "../support/scenario.ts";

test("a free port is none that the system hands to other sockets, and is refused once taken", async () => {
  const port = await freePort();
  expect(port).toBeLessThan(32_768);
  await untilTestEnds(listen(createServer(), port));
  await expect(freePort(port)).rejects.toMatchObject({ code: "EADDRINUSE" });
});
