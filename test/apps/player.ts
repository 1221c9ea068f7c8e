// Plays seeded sessions of several users through the cache, and compares each read with the origin's own answer.
import { isDeepStrictEqual } from "node:util";
import { dice } from "../consistency/random.ts";

const USERS = ["ann", "bob", "cy"];
const WRITE_SHARE = 0.08;

/** Pages of the shop, each of which makes its reads together, and how often each is opened. */
const PAGES = {
  home: { weight: 6, reads: () => [["me"], ["products"]] },
  notes: { weight: 5, reads: () => [["notes"]] },
  note: { weight: 2, reads: (_, own) => [["note", { id: own.at(-1) ?? "n0" }]] },
  product: { weight: 3, reads: (roll) => [["product", { id: roll.pick(["p1", "p2"]) }]] },
  search: { weight: 2, reads: () => [["search", { text: "a" }]] },
  job: { weight: 0.5, reads: () => [["me"], ["job"]] },
  broken: { weight: 0.5, reads: () => [["me"], ["broken"]] },
};
const PAGE_WEIGHTS = Object.fromEntries(Object.entries(PAGES).map(([name, { weight }]) => [name, weight]));
const WRITE_WEIGHTS = { addNote: 5, editNote: 3, deleteNote: 1, addBook: 1, setPrice: 2, deleteProduct: 0.5 };

/**
 * The shop's sessions, for any app whose clients are `{ reads, writes }` as in graphql/clients.ts.
 *
 * - `connect(url, user)`: a client of that user's.
 * - `origin`, `caches`: base URLs. Each step goes to one of the caches, by the dice.
 * - `originWork()`: a count that grows whenever the origin runs a read.
 *
 * Resolves to the counts of `reads` (pages), `hits` (pages for which the origin ran nothing) and `writes`, and the
 * reads that were `wrong`.
 */
export async function playSessions({ connect, origin, caches, originWork, seed = 1, steps = 150 }) {
  const users = USERS.map((name) => ({
    name,
    notes: [],
    direct: connect(origin, name),
    cached: caches.map((url) => connect(url, name)),
  }));
  const tally = { reads: 0, hits: 0, writes: 0, wrong: [] };

  async function write(step, roll, { notes }, client) {
    const name = roll.weighted(WRITE_WEIGHTS);
    const id = name.endsWith("Note") ? (notes.at(-1) ?? "n0") : roll.pick(["p1", "p2"]);
    const { data, errors } = await client.writes[name]({
      id,
      text: `a${step}`,
      name: `a${step}`,
      price: step,
    });
    if (errors.length > 0) throw new Error(`Step ${step}, ${name}: ${errors}`);
    if (name === "addNote") notes.push((data.addNote ?? data).id);
    tally.writes++;
  }

  async function read(step, roll, user, client) {
    const calls = PAGES[roll.weighted(PAGE_WEIGHTS)].reads(roll, user.notes);
    const ask = ({ reads }) => Promise.all(calls.map(([name, input]) => reads[name](input)));
    const before = originWork();
    const answers = await ask(client);
    if (originWork() === before) tally.hits++;
    tally.reads++;
    for (const [index, expected] of (await ask(user.direct)).entries()) {
      const [[name, input], got] = [calls[index], answers[index]];
      const right = name === "job" ? stepOf(got) + 1 === stepOf(expected) : isDeepStrictEqual(got, expected);
      if (!right) tally.wrong.push({ step, user: user.name, name, input, got, expected });
    }
  }

  for (let step = 0; step < steps; step++) {
    const roll = dice(seed, step);
    const user = roll.pick(users);
    await (roll.chance(WRITE_SHARE) ? write : read)(step, roll, user, roll.pick(user.cached));
  }
  return tally;
}

/** The job moves on each time that it is read. */
const stepOf = (answer) => Number(/step (\d+)/.exec(JSON.stringify(answer))?.[1]);
