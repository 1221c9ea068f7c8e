// Races that are staged in their worst order, on new URLs. `evict()` takes keys away where it hurts, in some of them.
import { setTimeout as sleep } from "node:timers/promises";
import { BRIEF_MS, NO_TENANT, SIGNED_OUT } from "./model.ts";
import { cookieOf } from "./origin.ts";
import { stage } from "./stage.ts";

/** A Worker may fetch twice for one read, or not at all. The first call runs `work`, and all get its result. */
function once(work) {
  const results = [];
  return () => (results[0] ??= work());
}

export const races = {
  /** Ann's requests name her other tenant. Her teammate, who is no member of that, sends the same and then nothing. */
  async chosenTenant(context, roll) {
    const { clients, here, fresh, evictor } = context;
    const { ann, stranger, home, away, read, signIn } = stage(context, roll);
    const teammate = signIn("bob", "cookie", home, { memberOf: [home] });
    const chosen = { choice: away, inCookie: roll.chance(0.5) };
    const [own, shared] = [`/user/${fresh}`, `/tenant/${fresh}${roll.pick(["", "/varied"])}`];
    await read(ann, own);
    await read(ann, [shared, own], { ...chosen, after: await evictor() });
    await read(teammate, shared, chosen);
    await read([teammate, ann, stranger], shared);
    await clients.write(here, ann, chosen);
    await read(stranger, shared);
    await read(ann, own, chosen);
  },

  /** Ann reads between the commit of her switch and its answer. */
  async slowSwitch(context, roll) {
    const { clients, world, here, fresh, evictor } = context;
    const { ann, teammate, stranger, away, read } = stage(context, roll, { rolls: roll.chance(0.2) });
    const [own, shared] = [`/user/${fresh}`, `/tenant/${fresh}`];
    await read(ann, `${own}/first`);
    await read(stranger, shared);
    const evict = await evictor();
    await clients.write(here, ann, {
      commit: () => [world.move(ann, { place: away }), world.change(ann)],
      async meanwhile() {
        await evict();
        await read([ann, teammate], shared);
        await read(ann, own);
      },
    });
    await read([teammate, stranger, ann], shared);
    await read(ann, own);
  },

  /** The same, and meanwhile somebody writes in the tenant that she has gone to. */
  async writeDuringSwitch(context, roll) {
    const { clients, world, here, there, fresh } = context;
    const { ann, stranger, away, read } = stage(context, roll);
    const own = `/user/${fresh}`;
    await clients.write(here, ann, {
      commit: () => [world.move(ann, { place: away })],
      async meanwhile() {
        await read(ann, own);
        await clients.write(there, stranger);
        await read(ann, own);
      },
    });
    await read(ann, own);
  },

  /** Ann is moved or signed out behind the Worker's back, before a read or during it. A purge or her own write follows. */
  async hiddenMove(context, roll) {
    const { clients, world, here, fresh, evictor } = context;
    const { ann, teammate, stranger, away, read } = stage(context, roll, { rolls: roll.chance(0.2) });
    const [own, shared] = [`/user/${fresh}`, `/tenant/${fresh}`];
    const place = roll.pick([away, away, NO_TENANT, SIGNED_OUT]);
    await read(ann, own);
    const move = once(() => world.move(ann, { place }));
    if (roll.chance(0.5)) move();
    await read(ann, shared, { before: move, after: await evictor() });
    await read([teammate, stranger], shared);
    if (place === away && roll.chance(0.5)) await clients.write(here, ann);
    else await clients.purge(here, ann);
    const confirm = move();
    confirm();
    await read(ann, [own, shared]);
    await read([teammate, stranger], shared);
  },

  /** During one fetch Ann leaves, the origin reads her new tenant's data, and she returns. The Worker learns of the first move. */
  async awayAndBack(context, roll) {
    const { clients, world, here, there, fresh, evictor } = context;
    const { ann, teammate, home, away, read } = stage(context, roll);
    const shared = `/tenant/${fresh}`;
    const evict = await evictor();
    async function move(place) {
      if (roll.chance(0.5)) return clients.write(here, ann, { commit: () => [world.move(ann, { place })] });
      const confirm = world.move(ann, { place });
      await clients.purge(here, ann);
      confirm();
    }
    if (roll.chance(0.7)) await read(ann, `/user/${fresh}`);
    await clients.read(there, ann, shared, {
      before: once(() => move(away)),
      after: once(() => move(home).then(evict)),
    });
    await read([teammate, ann], shared);
  },

  /** Ann is moved and purged. Her old tenant's entry has expired, and its ETag is that of her new tenant's too. */
  async revalidation(context, roll) {
    const { clients, world, here, fresh } = context;
    // Nobody writes in these tenants, so the ETag that never changes is right.
    const ann = stage(context, roll).signIn("ed", "cookie", "still-home");
    const path = `/tenant/brief/${fresh}`;
    await clients.read(here, ann, path);
    await sleep(BRIEF_MS + 100);
    const confirm = world.move(ann, { place: "still-away" });
    await clients.purge(here, ann);
    confirm();
    await clients.read(here, ann, path);
  },

  /** A PUT whose answer is another tenant's, or is overtaken by a teammate's. A "draft" clears nothing but itself. */
  async writeThrough(context, roll) {
    const { clients, world, here, there, fresh, evictor } = context;
    const { ann, teammate, stranger, away, read } = stage(context, roll);
    const twist = roll.pick(["choice", "hidden move", "switch", "overlap", "own"]);
    const isDraft = ["choice", "hidden move"].includes(twist) && roll.chance(0.7);
    const path = `/${twist === "own" ? "user" : "tenant"}/${isDraft ? "draft" : "doc"}/${fresh}`;
    const put = { method: "PUT", path, ...(isDraft && { commit: () => [] }) };
    await clients.read(here, ann, path);
    const evict = await evictor();
    const overtake = () => clients.write(there, teammate, put).then(evict);
    const twists = {
      choice: () => ({ choice: away, inCookie: roll.chance(0.5) }),
      "hidden move": () => void world.move(ann, { place: away }),
      switch: () => ({ commit: () => [world.move(ann, { place: away }), world.change(ann)] }),
      overlap: () => ({ meanwhile: overtake }),
      own: () => roll.chance(0.5) && { meanwhile: overtake },
    };
    await clients.write(here, ann, { ...put, meanwhile: evict, ...twists[twist]() });
    await read([teammate, stranger, ann], path);
  },

  /** Ann's cookie is renewed by every response, or now and then swapped for good. Its old values are replayed. */
  async rotation(context, roll) {
    const { clients, world, here, fresh, evictor } = context;
    const rolls = roll.chance(0.5);
    const { ann, teammate, read } = stage(context, roll, {
      rolls,
      kind: roll.pick(["cookie", "cookie", "solo"]),
    });
    const folder = roll.chance(0.2) ? "plain/" : "";
    const [own, shared] = [`/user/${folder}${fresh}`, `/tenant/${folder}${fresh}`];
    const sent = new Set();
    const evict = await evictor();
    for (let turn = 0; turn < 6; turn++) {
      sent.add(ann.held);
      ann.swapDue ||= !rolls && roll.chance(0.5);
      if (roll.chance(0.15)) await clients.write(here, roll.pick([ann, teammate]));
      else await read(ann, roll.pick([own, own, shared]), { after: turn === 3 ? evict : undefined });
    }
    ann.swapDue = false;
    const replay = (paths) => read(ann, paths, { generation: roll.pick([...sent]) });
    await read(ann, `${own}/late`);
    await replay([`${own}/late`, own]);
    await clients.write(here, ann, { commit: () => [world.move(ann, { place: SIGNED_OUT })] });
    await replay([own, shared]);
    await read(ann, own);
  },

  /** Ann refreshes her token, signs out and signs in again. The old tokens are replayed, also while the new one fills. */
  async revokedToken(context, roll) {
    const { clients, here, fresh, evictor } = context;
    const { ann, read } = stage(context, roll, { kind: "token" });
    const [own, late] = [`/user/${fresh}`, `/user/${fresh}/late`];
    const issue = () => {
      ann.held = ++ann.issued;
    };
    await read(ann, own);
    if (roll.chance(0.5)) {
      issue();
      await read(ann, [own, late]);
      await read(ann, late, { generation: 0 });
    }
    const old = { generation: roll.below(ann.held + 1) };
    const evict = await evictor();
    await clients.write(here, ann, {
      path: roll.pick(["/write", "/auth/logout"]),
      commit: () => [ann.revoke()],
      meanwhile: evict,
    });
    issue();
    const replay = once(() => clients.read(here, ann, own, old));
    await clients.read(here, ann, own, { after: () => Promise.race([replay(), sleep(50)]) });
    await replay();
    await read(ann, [own, `/tenant/${fresh}`], old);
    await read(ann, own);
  },

  /** Somebody else signs in under Ann's cookie, whose value stays, and then she does again. */
  async sameCookie(context, roll) {
    const { clients, world, here, fresh, evictor } = context;
    const kind = roll.pick(["cookie", "cookie", "solo"]);
    const { ann, teammate, stranger, away, read } = stage(context, roll, { kind });
    const [own, shared, unread] = [`/user/${fresh}`, `/tenant/${fresh}`, `/user/${fresh}/unread`];
    const first = { user: ann.user, place: ann.place };
    const second = { user: stranger.user, place: kind === "solo" ? NO_TENANT : roll.pick([ann.place, away]) };
    await read(ann, [own, shared]);
    for (const next of [second, first]) {
      const method = roll.pick(["GET", "POST"]);
      const setsCookie = method === "GET" || roll.chance(0.5);
      const headers = setsCookie ? { "set-cookie": cookieOf(ann, ann.held) } : {};
      const evict = await evictor();
      await clients.write(here, ann, {
        method,
        path: roll.pick(["/auth/callback", "/callback"]),
        answer: roll.chance(0.5) ? { headers } : { status: 302, headers: { ...headers, location: "/" } },
        commit: () => [world.move(ann, next)],
        meanwhile: () => evict().then(() => next === second && read(ann, unread)),
      });
      await read(ann, next === second ? [own, shared] : [own, shared, unread]);
    }
    await read(teammate, shared);
  },

  /** The origin has read Ann's data. Before it answers, somebody else has signed in under her cookie. */
  async signInDuringFetch(context, roll) {
    const { clients, world, here, there, fresh } = context;
    const { ann, stranger, read } = stage(context, roll, { kind: roll.pick(["cookie", "solo"]) });
    const own = `/user/${fresh}`;
    if (roll.chance(0.5)) await read(ann, `${own}/first`);
    const signIn = once(() =>
      clients.write(here, ann, {
        method: roll.pick(["GET", "POST"]),
        path: "/auth/callback",
        answer: { headers: { "set-cookie": cookieOf(ann, ann.held) } },
        commit: () => [world.move(ann, { user: stranger.user })],
      }),
    );
    await clients.read(there, ann, own, { after: signIn });
    await read(ann, own);
  },

  /** What looks like a renewal hands the client another user's cookie, which must not keep Ann's entries. */
  async falseRenewal(context, roll) {
    const { clients, here, fresh } = context;
    const { ann, home, away, read, signIn } = stage(context, roll);
    const other = signIn("cy", "cookie", roll.pick([home, away]));
    const paths = [`/user/${fresh}`, `/tenant/${fresh}`];
    await read(ann, paths);
    await clients.write(here, ann, {
      method: "GET",
      path: roll.pick([`/user/${fresh}/become`, "/auth/callback"]),
      answer: { headers: { "set-cookie": cookieOf(other, 0) } },
      commit: () => [],
    });
    await read([other, ann], paths);
  },
};
