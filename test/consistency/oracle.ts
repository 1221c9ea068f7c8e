// The promise, as a check.
import { kinds, scopesOf } from "./model.ts";

/** New URLs bring new scopes without end, and each clear copies them all. Those cleared longest ago are forgotten. */
const MAX_SCOPES = 2000;

/** For each scope, the oldest version that a read may still return, and `by` what it was set. */
export class Floors {
  /** Replaced, never changed, so that a read keeps the one from when it began. */
  current = new Map();

  raise({ scopes, version, by }) {
    this.current = new Map(this.current);
    for (const scope of scopes) {
      const known = this.current.get(scope);
      this.current.delete(scope);
      this.current.set(scope, known?.version > version ? known : { version, by });
    }
    while (this.current.size > MAX_SCOPES) this.current.delete(this.current.keys().next().value);
  }
}

/** Why `state` was already cleared by one of `floors`, if it was. */
export function staleness(state, floors) {
  for (const scope of scopesOf(state)) {
    const floor = floors.map((one) => one.get(scope)).find((one) => state.version < one?.version);
    if (floor)
      return `version ${state.version}, after "${scope}" was cleared at ${floor.version} by ${floor.by}`;
  }
}

/** Why `state` is the answer to some other request, if it is. */
export function mixUp(state, cell, language) {
  if (state.user !== cell.user) return `the data of ${state.user}`;
  if (state.path !== cell.path) return `the body of ${state.path}`;
  if (kinds[cell.kind].varies && state.language !== language) return `the variant in ${state.language}`;
}
