// What a history of callers is made of. Whom a step picks depends on where the sessions are by then.
import { setTimeout as sleep } from "node:timers/promises";
import { NO_TENANT, SIGNED_OUT, TENANTS } from "./model.ts";

const BUSY_PATHS = ["/user/1", "/tenant/1", "/tenant/2"];

const pauses = (roll) => ({
  beforeMs: roll.chance(0.1) ? roll.below(30) : 0,
  afterMs: roll.chance(0.2) ? roll.below(60) : 0,
});

const devicesIn = ({ devices }, place) => devices.filter(({ session }) => session.place === place);

/**
 * Lets `writer` move `session`, which reads between the commit and the answer, and again after it. Each time
 * somebody who has stayed behind reads too. The URLs are new, so that no other step fills or hides an entry.
 */
async function moveWhileReading(
  { clients, world, here, there, fresh },
  roll,
  { writer, session, to, headers },
) {
  const from = session.place;
  const witness =
    roll.pick(devicesIn(world, from).filter((one) => one.session !== session))?.session ?? session;
  const [own, shared, unread] = [`/user/${fresh}`, `/tenant/${fresh}`, `/tenant/${fresh}/unread`];
  for (const path of [own, shared]) await clients.read(there, session, path);
  const moved = await clients.write(here, writer, {
    headers,
    // Either may have left the tenant meanwhile, and then there is nothing to do.
    commit: (author) => (author.place === from && session.place === from ? [session.move(to)] : []),
    async meanwhile() {
      for (const reader of [session, witness]) await clients.read(there, reader, unread);
    },
  });
  await clients.read(there, witness, shared);
  for (const path of [shared, own]) await clients.read(there, session, path);
  return moved;
}

/** Each gets the clients, the world, a `device`, the isolates `here` and `there`, a `fresh` name, and dice. */
const steps = {
  read: ({ clients, device, here }, roll) =>
    clients.read(here, device.session, roll.pick(BUSY_PATHS), pauses(roll)),

  /** Changes the user's data and the tenant's. Another device of the user, or a teammate, reads last. */
  async write({ clients, world, device, here, there }, roll) {
    const { user, place } = device.session;
    const affected = world.devices.filter(({ session }) => session.user === user || session.place === place);
    const [{ session }, path, stallMs] = [roll.pick(affected), roll.pick(BUSY_PATHS), roll.below(60)];
    const read = () => clients.read(there, session, path);
    await read();
    const commit = (author) => [author.user, author.place].filter(Boolean).map((name) => world.change(name));
    if (await clients.write(here, device, { commit, meanwhile: () => Promise.all([read(), sleep(stallMs)]) }))
      clients.count(`stalled writes by ${device.session.kind}`);
    await read();
  },

  async switch(context, roll) {
    const { clients, world, device } = context;
    const { session } = device;
    const to = roll.pick(TENANTS.filter((tenant) => tenant !== session.place));
    if (session.kind === "token") {
      device.session = world.signIn(session.user, "token", to);
      clients.count("switches by token");
    } else if (await moveWhileReading(context, roll, { writer: device, session, to }))
      clients.count("switches by cookie");
  },

  /** The session lands in no tenant, or in another, as where an app falls back to a personal workspace. */
  async removal(context, roll) {
    const { clients, world, device } = context;
    const { user, place } = device.session;
    const others = devicesIn(world, place).filter(
      ({ session }) => session.kind === "cookie" && session.user !== user,
    );
    const session = roll.pick(others)?.session;
    const to = roll.pick([NO_TENANT, ...TENANTS.filter((tenant) => tenant !== place)]);
    if (!session || !TENANTS.includes(place)) return;
    if (await moveWhileReading(context, roll, { writer: device, session, to }))
      clients.count(`removals by ${device.session.kind}`);
  },

  /** The old cookie is replayed. Half of the time the answer does not even remove it. */
  async signOut(context, roll) {
    const { clients, world, device } = context;
    const { session } = device;
    const headers = roll.chance(0.5) ? { "set-cookie": "sid=; Max-Age=0" } : {};
    if (session.kind === "token") return;
    if (await moveWhileReading(context, roll, { writer: device, session, to: SIGNED_OUT, headers }))
      clients.count("sign-outs");
    if (device.session.place === SIGNED_OUT)
      device.session = world.signIn(session.user, "cookie", roll.pick(TENANTS));
  },
};

const STEP_WEIGHTS = { read: 400, write: 4, switch: 3, removal: 3, signOut: 2 };

export const takeStep = (context, roll) => steps[roll.weighted(STEP_WEIGHTS)](context, roll);
