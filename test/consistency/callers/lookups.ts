// Races in which the lookup fails, redirects or hangs.
import { setTimeout as sleep } from "node:timers/promises";
import { BUSY_PATHS } from "./crowd.ts";
import { SIGNED_OUT } from "./model.ts";
import { stage } from "./stage.ts";

/** After two timeouts or 429s in a row, an isolate makes no lookups for this long. */
const PAUSE_MS = 5000;
/** By then the lookup after a write has had its last try. */
const RETRIED_MS = 20_000;

/** Runs `work`, and requires that what `isHit()` reads is a hit afterwards if it was before, unless `calm` was lost. */
async function sparing(clients, { what, isHit, isCalm, subjects }, work) {
  const wasHit = (await isHit()) || (await isHit());
  await work();
  if (!wasHit || !isCalm()) return;
  if (await isHit()) clients.count(`${what} spared`);
  else if (isCalm()) clients.violation(`${subjects[0]} was cleared by a write of ${subjects[1]}`, subjects);
}

function sparingPublic({ clients, there, fresh }, writer, work) {
  const path = `/public/${fresh}`;
  const isHit = () => clients.readPublic(there, path);
  const isCalm = clients.calm("keys");
  return sparing(clients, { what: "public entries", isHit, isCalm, subjects: [path, writer.id] }, work);
}

/**
 * Ann writes, switches or signs out at `isolate` while her lookups fail, from before the write or from its commit on.
 * She has never moved, so her last known names, if she has any, are the right ones. Resolves to the function, if there is
 * one, that checks the tenant that she has moved to once that is due to be cleared.
 */
async function writeInTheDark(context, roll, isolate, { ann, teammate, stranger, away, read }, fault) {
  const { clients, world, fresh, evictor } = context;
  const [own, shared] = [`/user/${fresh}`, `/tenant/${fresh}`];
  if (roll.chance(0.8)) await read(ann, own);
  await read([teammate, stranger], shared);
  const fail = () => {
    ann.fault = fault;
  };
  if (roll.chance(0.5)) fail();
  const place = roll.pick(ann.kind === "solo" ? [undefined, SIGNED_OUT] : [undefined, away, SIGNED_OUT]);
  const evict = await evictor();
  let confirmAway = null;
  const write = () =>
    clients.write(isolate, ann, {
      commit(author) {
        const confirmations = [world.change(author)];
        if (place) confirmations.push(world.move(ann, { place }));
        // The lookup after a write is tried twice. Beyond that, the tenant that she has moved to is cleared later.
        if (place === away) confirmAway = world.change(ann);
        if (confirmAway && fault.times === 1) confirmations.push(confirmAway);
        fail();
        return confirmations;
      },
      meanwhile: () => evict().then(() => read([ann, teammate], `${shared}/unread`)),
    });
  await sparingPublic(context, ann, () => clients.upsetting("users", write));
  await read([teammate, stranger], shared);
  await read(ann, [own, shared]);
  ann.fault = undefined;
  await read(ann, own);
  if (!confirmAway) return;
  return () => {
    confirmAway();
    clients.count("late clears");
    return read(stranger, shared);
  };
}

export const lookupRaces = {
  failingLookup(context, roll) {
    const cast = stage(context, roll, { kind: roll.pick(["cookie", "cookie", "solo"]) });
    const fault = { how: roll.pick(["error", "reset", "html"]), times: roll.pick([1, Infinity]) };
    return writeInTheDark(context, roll, context.here, cast, fault);
  },

  /** A visitor whose session has ended, and whom the lookup sends to the sign-in page, posts a form. */
  async redirectedLookup(context, roll) {
    const { clients, here, there, fresh } = context;
    const { signIn } = stage(context, roll);
    const visitor = signIn("ann", "cookie", SIGNED_OUT, { redirects: true });
    const bystander = signIn("di", "token", `aside-${context.client}`);
    const own = `/user/${fresh}`;
    const isHit = () => clients.read(there, bystander, own);
    const entry = { what: "users' entries", isHit, isCalm: clients.calm("keys", "users") };
    await clients.read(here, visitor, own);
    await sparingPublic(context, visitor, () =>
      sparing(clients, { ...entry, subjects: [own, visitor.id] }, () =>
        clients.write(here, visitor, { commit: () => [] }),
      ),
    );
  },
};

/**
 * Lookups hang or get 429s. That stops all lookups of an isolate, so it happens in one that is kept for it, `ailing`,
 * and to one client, for whom no other waits. `signal` ends its wait for the isolate to recover.
 */
export async function stalledLookup(context, roll) {
  const { clients, world, ailing, fresh, signal } = context;
  const cast = stage(context, roll);
  const fault = { how: roll.pick(["hang", "throttle"]), times: 1000, via: ailing.name };
  const wait = (ms) => sleep(ms, true, { signal }).catch(() => false);
  if (roll.chance(0.6)) {
    const checkLater = await writeInTheDark(context, roll, ailing, cast, fault);
    if (await wait(checkLater ? RETRIED_MS : PAUSE_MS)) await checkLater?.();
    return;
  }
  const { ann } = cast;
  ann.fault = fault;
  let asked = 0;
  for (let turn = 0; turn < 4; turn++) {
    const left = fault.times;
    await clients.read(ailing, ann, `/tenant/${fresh}/${turn}`);
    if (fault.times < left) asked++;
  }
  if (asked === 4) clients.violation(`four reads in a row each made a lookup (${fault.how})`, [ann.id]);
  // Those whose lookups would work write and read there too.
  await writeInTheDark(context, roll, ailing, stage(context, roll), { times: 0 });
  for (const { session } of world.devices) await clients.read(ailing, session, roll.pick(BUSY_PATHS));
  await wait(PAUSE_MS);
}
