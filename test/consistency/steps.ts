// What a history is made of. A step rolls all its dice before it sends anything.
import { busyCells, groupsOf, kinds, LANGUAGES, labelsOf, quietCells, tagOf } from "./model.ts";

const taggedCells = quietCells.filter(({ kind }) => kinds[kind].tagged);
const leasedCells = quietCells.filter(({ kind }) => kinds[kind].route.lease);
const throughCells = quietCells.filter(({ kind }) => kinds[kind].route.writeThrough);
const labelledCells = throughCells.filter(({ kind }) => kinds[kind].labels);

const MAX_TRIES = 10;

/** Most purges are narrow, or nothing would stay cached for long enough to go stale. */
const TARGET_WEIGHTS = { group: 16, ownGroup: 10, url: 16, prefix: 3, namespace: 2, mixed: 2, all: 0.3 };

/** Rolls a kind of purge, and returns the function that aims it at a state. */
function aim(roll) {
  const [kind, index, wide] = [roll.weighted(TARGET_WEIGHTS), roll.below(6), roll.chance(0.5)];
  return (state) => {
    const names = groupsOf(state);
    const [groups, urls] = [[names[index % names.length]], [state.path]];
    const namespace = state.user ?? undefined;
    return {
      group: { groups },
      ownGroup: { namespace, groups },
      url: { urls },
      prefix: { prefixes: [wide ? `/${state.kind}` : state.path] },
      namespace: namespace ? { namespace } : { urls },
      mixed: { groups, urls },
      all: { all: true },
    }[kind];
  };
}

const reading = (roll) => ({ language: roll.pick(LANGUAGES), conditional: roll.chance(0.25) });

const mishaps = (roll, fates) => ({
  fate: roll.chance(0.1) ? roll.pick(fates) : undefined,
  beforeMs: roll.chance(0.1) ? roll.below(30) : 0,
  afterMs: roll.chance(0.2) ? roll.below(80) : 0,
  leaveMs: roll.chance(0.02) ? 1 + roll.below(30) : undefined,
});

const writing = (roll) => mishaps(roll, ["error", "reset", "refused"]);

/** A read refills the entry after the clear at a streamed answer's head, and only then does the origin commit. */
const streamedWrite = (leaves, ingredient) =>
  async function step({ clients, database, here, there }, roll) {
    // A Worker learns that a client has left only when it has something to send.
    const [like, reportsProgress, asked] = [roll.pick(quietCells), roll.chance(0.85), reading(roll)];
    // On a shared URL, another step's clear would often hide a missing one.
    await database.withNewCell(like, async (cell) => {
      const read = () => clients.read(there, cell, asked);
      if (await clients.streamedWrite(here, cell, { leaves, reportsProgress, meanwhile: read }))
        clients.count(ingredient);
      await read();
    });
  };

/** Purges the group that a read of `cell` names and the answer to a write does not, and then reads. */
async function purgeOmittedGroup({ clients, here, there }, cell, { narrow, asked }) {
  const namespace = narrow ? (cell.user ?? undefined) : undefined;
  const confirmed = await clients.purge(there, { namespace, groups: labelsOf(cell).slice(1) });
  await Promise.all([clients.read(here, cell, asked), clients.read(there, cell, asked)]);
  return confirmed;
}

/** Each gets the clients, the database, `here` and `there` (isolates, perhaps the same one), and the dice. */
const steps = {
  read: ({ clients, here }, roll) =>
    clients.read(here, roll.pick(busyCells), { ...reading(roll), ...mishaps(roll, ["error", "reset"]) }),

  async write({ clients, here, there }, roll) {
    const [cell, plan, asked] = [roll.pick(busyCells), writing(roll), reading(roll)];
    await clients.write(here, cell, plan);
    await clients.read(there, cell, asked);
  },

  async purge({ clients, database, here, there }, roll) {
    const [cell, target, soft, asked] = [roll.pick(busyCells), aim(roll), roll.chance(0.25), reading(roll)];
    await clients.purge(here, { ...target(database.stateOf(cell)), soft });
    await clients.read(there, cell, asked);
  },

  /** One isolate has just begun a lease when another clears the entry. */
  async clearUnderLease({ clients, database, here, there }, roll) {
    const [cell, target, byWrite, asked] = [
      roll.pick(leasedCells),
      aim(roll),
      roll.chance(0.3),
      reading(roll),
    ];
    await clients.read(there, cell, asked);
    await (byWrite ? clients.write(here, cell, {}) : clients.purge(here, target(database.stateOf(cell))));
    await clients.read(there, cell, asked);
  },

  /** Two writes run side by side, or one runs from start to end between the other's commit and its answer. */
  async overlappingWrites({ clients, here, there }, roll) {
    const [cell, nested, asked] = [roll.pick(throughCells), roll.chance(0.7), reading(roll)];
    const [first, second] = [writing(roll), writing(roll)];
    const other = () => clients.write(there, cell, second);
    if (nested) await clients.write(here, cell, { ...first, meanwhile: other });
    else await Promise.all([clients.write(here, cell, first), other()]);
    await clients.read(here, cell, asked);
  },

  /** A purge runs from start to end while the origin holds back an answer that it has already read. */
  async overtakenFill({ clients, here, there }, roll) {
    const byTag = roll.chance(0.5);
    const [cell, asked] = [roll.pick(byTag ? taggedCells : quietCells), reading(roll)];
    const target = byTag ? (state) => ({ groups: [tagOf(state)] }) : aim(roll);
    await clients.purge(there, { urls: [cell.path] });
    await clients.read(here, cell, { ...asked, meanwhile: (state) => clients.purge(there, target(state)) });
    await Promise.all([clients.read(here, cell, asked), clients.read(there, cell, asked)]);
  },

  streamedWrite: streamedWrite(false, "streamed writes"),

  abandonedStreamedWrite: streamedWrite(true, "streamed writes abandoned"),

  /** The answer to a write-through names fewer groups than the read before it did. */
  async writeThroughAfterRead(context, roll) {
    const { clients, here, there } = context;
    const [cell, narrow, asked] = [roll.pick(labelledCells), roll.chance(0.5), reading(roll)];
    await clients.read(there, cell, asked);
    const written = await clients.write(here, cell, {});
    const purged = await purgeOmittedGroup(context, cell, { narrow, asked });
    // The Worker is right to decline this one, and stores it only where Redis has just lost the read's entry.
    if (purged && /unlike-read|stored/.test(written?.cacheStatus))
      clients.count("write-throughs with fewer groups");
  },

  /** The same on a URL that was never read, so the Worker cannot know what a read would name. */
  async writeThroughBeforeRead(context, roll) {
    const { clients, database, here } = context;
    const [like, narrow, asked] = [roll.pick(labelledCells), roll.chance(0.5), reading(roll)];
    // Any other client's clear makes such a write give up on storing, and then there is nothing to outlive a purge.
    let overlapped = true;
    for (let tries = 0; overlapped && tries < MAX_TRIES; tries++) {
      await database.withNewCell(like, async (cell) => {
        const written = await clients.write(here, cell, {});
        overlapped = written?.cacheStatus.includes("overlapped");
        if (overlapped) return;
        const purged = await purgeOmittedGroup(context, cell, { narrow, asked });
        if (purged && written?.status === 200) clients.count("write-throughs before any read");
      });
    }
  },
};

const STEP_WEIGHTS = {
  read: 1000,
  write: 5,
  purge: 7,
  clearUnderLease: 2,
  overlappingWrites: 2,
  overtakenFill: 4,
  streamedWrite: 2,
  abandonedStreamedWrite: 4,
  writeThroughAfterRead: 2,
  writeThroughBeforeRead: 3,
};

export const takeStep = (context, roll) => steps[roll.weighted(STEP_WEIGHTS)](context, roll);
