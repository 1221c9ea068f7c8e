// A busy isolate has always just written, so its sync token sends all its reads to the primary. Only one that has been
// quiet for longer than the lag reads from the replica.
import { busyCells } from "./model.ts";

const like = busyCells.find(({ kind }) => kind === "account");

/** One round of the `quiet` isolate. It reads after a clear elsewhere, and after clears of its own among other reads. */
export function quietRound({ database, clients, replica }, quiet, busy) {
  const read = (cell) => clients.read(quiet, cell, { language: "en" });
  return database.withNewCell(like, async (cell) => {
    for (const writer of [busy, quiet]) {
      await read(cell);
      // The second wait covers the store, which goes on after the answer.
      await replica.caughtUp();
      await replica.caughtUp();
      await Promise.all([clients.write(writer, cell, {}), read(cell), read(cell)]);
      await read(cell);
    }
  });
}
