// The steps of a crowd that shares a few URLs and tenants. Whom a step picks depends on where the sessions are by then.
import { setTimeout as sleep } from "node:timers/promises";
import { COOKIES, NO_TENANT, SIGNED_OUT, TENANTS } from "./model.ts";

export const BUSY_PATHS = ["/user/1", "/tenant/1", "/tenant/doc/1"];

function pauses(roll) {
  const pause = (share, ms) => (roll.chance(share) ? sleep.bind(null, roll.below(ms)) : undefined);
  return { before: pause(0.1, 30), after: pause(0.2, 60) };
}

const sessionsIn = ({ devices }, place) =>
  devices.map(({ session }) => session).filter((session) => session.place === place);

/** A session makes one write at a time, and the origin refuses one whose session has been moved since it was sent. */
async function writeAlone({ clients, world, here }, session, options) {
  if (session.writing || !session.settled || session.place === SIGNED_OUT) return false;
  const { confirmed } = session;
  const { commit = (author) => [world.change(author)] } = options;
  session.writing = true;
  const committed = await clients.write(here, session, {
    ...options,
    commit: (author) => (session.settled && session.confirmed === confirmed ? commit(author) : undefined),
  });
  session.writing = false;
  return committed;
}

/**
 * Lets `writer` move `session`, which reads between the commit and the answer, and again after it. Each time
 * somebody who has stayed behind reads too. The URLs are new, so that no other step fills or hides an entry.
 */
async function moveWhileReading(context, roll, { writer, session, to, answer }) {
  const { clients, world, there, fresh, evictor } = context;
  const from = session.place;
  const witness = roll.pick(sessionsIn(world, from).filter((one) => one !== session)) ?? session;
  const [own, shared, unread] = [`/user/${fresh}`, `/tenant/${fresh}`, `/tenant/${fresh}/unread`];
  for (const path of [own, shared]) await clients.read(there, session, path);
  const evict = await evictor();
  const moved = await writeAlone(context, writer, {
    answer,
    // Either may have left the tenant meanwhile, and then there is nothing to do.
    commit: (author) =>
      author.place === from && session.place === from && session.settled
        ? [world.move(session, { place: to })]
        : undefined,
    async meanwhile() {
      await evict();
      for (const reader of [session, witness]) await clients.read(there, reader, unread);
    },
  });
  await clients.read(there, witness, shared);
  for (const path of [shared, own]) await clients.read(there, session, path);
  return moved;
}

/** Changes the user's data and the tenant's. Another device of the user, or a teammate, reads last. */
async function writeWhileReading(context, roll, { read: path, ...options }) {
  const { clients, world, device, there, evictor } = context;
  const { user, place } = device.session.seenAs(options.choice);
  const affected = world.devices.filter(({ session }) => session.user === user || session.place === place);
  const [{ session }, stallMs] = [roll.pick(affected), roll.below(60)];
  const read = () => clients.read(there, session, path);
  await read();
  const evict = await evictor();
  const meanwhile = () => Promise.all([evict().then(read), sleep(stallMs)]);
  const committed = await writeAlone(context, device.session, { ...options, meanwhile });
  await read();
  return committed;
}

export const crowdSteps = {
  read: ({ clients, device, here }, roll) =>
    clients.read(here, device.session, roll.pick(BUSY_PATHS), pauses(roll)),

  async write(context, roll) {
    const { kind } = context.device.session;
    if (await writeWhileReading(context, roll, { read: roll.pick(BUSY_PATHS) }))
      context.clients.count(`stalled writes by ${kind}`);
  },

  /** A write whose answer becomes the entry that everybody reads. */
  async put(context, roll) {
    const path = "/tenant/doc/1";
    if (context.device.session.place === NO_TENANT) return;
    await writeWhileReading(context, roll, { method: "PUT", path, read: path });
  },

  /** A request that names a tenant, of which its user may be no member. */
  async choose(context, roll) {
    const { clients, device, here } = context;
    const sent = { choice: roll.pick(TENANTS), inCookie: roll.chance(0.5) };
    const path = roll.pick(BUSY_PATHS);
    if (device.session.kind !== "cookie") return;
    if (roll.chance(0.05)) await writeWhileReading(context, roll, { ...sent, read: path });
    else await clients.read(here, device.session, path, { ...sent, ...pauses(roll) });
  },

  async switch(context, roll) {
    const { clients, world, device } = context;
    const { session } = device;
    const to = roll.pick(TENANTS.filter((tenant) => tenant !== session.place));
    if (session.kind === "solo") return;
    if (session.kind === "token") device.session = world.signIn(session.user, "token", to);
    else if (!(await moveWhileReading(context, roll, { writer: session, session, to }))) return;
    clients.count(`switches by ${session.kind}`);
  },

  /** The session lands in no tenant, or in another, as where an app falls back to a personal workspace. */
  async removal(context, roll) {
    const { clients, world, device } = context;
    const { user, place, kind } = device.session;
    const session = roll.pick(
      sessionsIn(world, place).filter((one) => one.kind === "cookie" && one.user !== user),
    );
    const to = roll.pick([NO_TENANT, ...TENANTS.filter((tenant) => tenant !== place)]);
    if (!session || !TENANTS.includes(place)) return;
    if (await moveWhileReading(context, roll, { writer: device.session, session, to }))
      clients.count(`removals by ${kind}`);
  },

  /** The old cookie is replayed. Half of the time the answer does not even remove it. */
  async signOut(context, roll) {
    const { clients, world, device } = context;
    const { session } = device;
    const { user, kind, memberOf, rolls, redirects } = session;
    const removal = `${COOKIES[kind]}=; Max-Age=0`;
    const answer = roll.chance(0.5) ? { headers: { "set-cookie": removal } } : {};
    if (kind === "token") return;
    if (!(await moveWhileReading(context, roll, { writer: session, session, to: SIGNED_OUT, answer })))
      return;
    clients.count(`sign-outs by ${kind}`);
    const place = kind === "solo" ? NO_TENANT : roll.pick(TENANTS);
    device.session = world.signIn(user, kind, place, { memberOf, rolls, redirects });
  },
};
