// GraphQL batches that the origin answers before it has finished them. They clear again later, so each has its own Redis.
import { expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { isHit } from "./fixtures.ts";
import { JSON_TYPE } from "./protocols.ts";
import { as, ROUTES, sessionApp } from "./sessions.ts";

const routes = [{ path: "/graphql", protocol: "graphql", namespace: "user", ttl: "1h" }, ...ROUTES];
const SWITCH = { query: "mutation { switchTenant }" };
const MALFORMED = '{"errors":[{"message":"Malformed."}]}';

const sending = (payload, type = JSON_TYPE) => ({
  headers: as("laptop", type),
  body: JSON.stringify(payload),
});

test("a 400 clears only if the request may be a batch", async () => {
  const { t, app, everybody } = await sessionApp({ routes });
  app.write = () => ({ status: 400, body: MALFORMED });
  const cleared = await everybody();
  await t.b.send("POST", "/graphql", sending(SWITCH));
  await t.b.send("POST", "/graphql", sending([SWITCH], { "content-type": "text/plain" }));
  expect(await cleared()).toEqual([]);
  await t.b.send("POST", "/graphql", sending([SWITCH, {}]));
  expect(await cleared()).toEqual(["laptop", "phone", "bob"]);
});

test("a batch's 400 clears also where its body comes late", async () => {
  const { t, app, everybody } = await sessionApp({ routes });
  const late = gate();
  app.write = async (_, res) => {
    res.writeHead(400, JSON_TYPE).write(MALFORMED.slice(0, 10));
    await late.wait();
    res.end(MALFORMED.slice(10));
  };
  const response = await t.b.open("POST", "/graphql", sending([SWITCH, {}]));
  const cleared = await everybody();
  late.open();
  await response.toArray();
  expect(await cleared()).toEqual(["laptop", "phone", "bob"]);
});

/** Ann's switch from acme to zeta commits after her batch was answered. `bobReads` reads acme's plan. */
async function switchAfter(status, entry) {
  const { t, app, read } = await sessionApp({ routes, top: { originTimeout: "5m" }, entry });
  app.write = () => ({ status, body: MALFORMED });
  await t.b.send("POST", "/graphql", sending([SWITCH, {}]));
  await read(as("laptop"));
  app.sessions.laptop.org = "zeta";
  await read(as("laptop"), "/team/plan");
  return { t, bobReads: () => read(as("bob"), "/team/plan") };
}

test.each([400, 500])(
  "a switch that commits after its batch's %i fills no entry of the old tenant",
  async (status) => {
    const { bobReads } = await switchAfter(status);
    expect((await bobReads()).text).toContain("bob in acme");
  },
);

test("the last clear lets the tenant's entries be stored again", async () => {
  const { t, bobReads } = await switchAfter(400, "test/fixtures/clocked-worker.ts");
  for (let seconds = 0; seconds < 60; seconds += 5) await t.advance(5000);
  // Left alone, the tenant's mark would outlast `originTimeout`.
  await expect.poll(async () => isHit(await bobReads())).toBe(true);
});
