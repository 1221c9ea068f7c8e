import { NO_TENANT, TENANTS } from "./model.ts";

/**
 * The cast of a staged race: new sessions that no other step moves, of users whom only this `client` has. Ann and her
 * teammate are in the tenant `home`, and a stranger is in `away`. As a rule those are the client's own as well, so that
 * no other write hides a wrong entry, and otherwise they are the crowd's.
 */
export function stage({ clients, world, client, here, there }, roll, traits = {}) {
  const [home, away] = roll.chance(0.1) ? TENANTS : [`home-${client}`, `away-${client}`];
  const signIn = (name, kind, place, more) => world.signIn(`${name}-${client}`, kind, place, more);
  const anyKind = () => roll.pick(["cookie", "token"]);
  const { kind = "cookie" } = traits;
  return {
    home,
    away,
    signIn,
    ann: signIn("ann", kind, kind === "solo" ? NO_TENANT : home, { memberOf: [home, away], ...traits }),
    teammate: signIn("bob", anyKind(), home, { memberOf: [home] }),
    stranger: signIn("cy", anyKind(), away, { memberOf: [away] }),

    /** Each of `sessions` reads each of `paths`, one after the other, at either isolate. */
    async read(sessions, paths, options) {
      for (const session of [sessions].flat())
        for (const path of [paths].flat())
          await clients.read(roll.pick([here, there]), session, path, options);
    },
  };
}
