// What a history of callers is made of. A step gets the `clients`, the `world`, a `device` of the crowd, the isolates
// `here` and `there`, the number of its `client`, a `fresh` name, an `evictor`, and dice.
import { crowdSteps } from "./crowd.ts";
import { lookupRaces } from "./lookups.ts";
import { races } from "./races.ts";

export const steps = { ...crowdSteps, ...races, ...lookupRaces };

export const STEP_WEIGHTS = {
  read: 4000,
  choose: 50,
  write: 6,
  put: 2,
  switch: 4,
  removal: 4,
  signOut: 3,
  chosenTenant: 1,
  slowSwitch: 1,
  writeDuringSwitch: 1,
  revalidation: 1,
  hiddenMove: 2,
  awayAndBack: 1,
  writeThrough: 3,
  rotation: 2,
  revokedToken: 1,
  sameCookie: 1,
  signInDuringFetch: 1,
  falseRenewal: 1,
  failingLookup: 2,
  redirectedLookup: 1,
};

/** What a history can be narrowed to. "eviction" is that within the other steps. */
export const KINDS = [...Object.keys(STEP_WEIGHTS), "stalledLookup", "eviction"];
