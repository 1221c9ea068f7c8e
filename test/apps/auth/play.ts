// A seeded session of five people on eight devices. It uses whichever of these `actions` an app has:
// signIn, signOut, renew, switchTo, and together createTeam, invite, accept and remove.
import { dice } from "../../consistency/random.ts";
import { PRIVATE_PATHS, TEAM_PATHS } from "./api.ts";
import { Device } from "./device.ts";

/** People of different companies never share a team. */
export const COMPANY = { ann: "north", bob: "north", cy: "north", di: "south", ed: "south" };
const DEVICES = ["ann", "ann", "bob", "bob", "cy", "di", "di", "ed"];
const OWNERS = { acme: "ann", labs: "bob", zeta: "di" };
const WEIGHTS = { look: 86, note: 3, project: 3, renew: 3, switchTo: 2, membership: 2, signOut: 1 };
/** The steps that an app may lack, and the action that each needs. */
const NEEDS = { project: "switchTo", renew: "renew", switchTo: "switchTo", membership: "invite" };
const READS_PER_LOOK = 3;

class Cast {
  teams = [];

  constructor(actions, transport) {
    this.actions = actions;
    this.devices = DEVICES.map((user) => new Device(user, transport));
    this.paths = [...PRIVATE_PATHS, ...(actions.switchTo ? TEAM_PATHS : [])];
  }

  deviceOf = (user) => this.devices.find((device) => device.user === user);
  teamsOf = ({ user }) => this.teams.filter(({ members }) => members.has(user));
  colleaguesOf = (owner) =>
    Object.keys(COMPANY).filter((one) => one !== owner && COMPANY[one] === COMPANY[owner]);

  async setUp() {
    const { actions } = this;
    for (const device of this.devices) await actions.signIn(device);
    if (!actions.switchTo) return;
    for (const [name, owner] of Object.entries(OWNERS)) {
      const id = (await actions.createTeam?.(this.deviceOf(owner), name)) ?? name;
      const team = { id, owner, members: new Set([owner]) };
      this.teams.push(team);
      for (const user of this.colleaguesOf(owner)) {
        if (actions.invite) await this.admit(team, user);
        team.members.add(user);
      }
    }
    for (const device of this.devices) await actions.switchTo(device, this.teamsOf(device)[0].id);
  }

  async admit({ id, owner }, user) {
    await this.actions.accept(this.deviceOf(user), await this.actions.invite(this.deviceOf(owner), user, id));
    await this.actions.switchTo(this.deviceOf(user), id);
  }

  async readAll(devices, paths = this.paths) {
    for (const device of devices) for (const path of paths) await device.get(path);
  }
}

/** Each gets the cast, the device whose turn it is, and dice. */
const steps = {
  look: (cast, device, roll) =>
    cast.readAll(
      [device],
      Array.from({ length: READS_PER_LOOK }, () => roll.pick(cast.paths)),
    ),
  note: (_, device, roll) => device.post("/api/notes", { text: `note ${roll.below(1000)}` }),
  // Somebody who has been removed is refused.
  project: (_, device, roll) =>
    device.send("POST", "/api/team/projects", { text: `project ${roll.below(1000)}` }),
  renew: (cast, device) => cast.actions.renew(device),

  async switchTo(cast, device, roll) {
    const team = roll.pick(cast.teamsOf(device));
    if (team) await cast.actions.switchTo(device, team.id);
    await cast.readAll([device], TEAM_PATHS);
  },

  /** An owner removes a colleague who is looking at the team, or invites one back. The colleague reads last. */
  async membership(cast, _, roll) {
    const [{ actions }, team] = [cast, roll.pick(cast.teams)];
    const user =
      cast.colleaguesOf(team.owner).find((one) => !team.members.has(one)) ??
      roll.pick(cast.colleaguesOf(team.owner));
    const both = [cast.deviceOf(team.owner), cast.deviceOf(user)];
    for (const device of both) if (team.members.has(device.user)) await actions.switchTo(device, team.id);
    await cast.readAll(both, TEAM_PATHS);
    if (team.members.delete(user)) await actions.remove(both[0], user, team.id);
    else {
      await cast.admit(team, user);
      team.members.add(user);
    }
    await cast.readAll(both, TEAM_PATHS);
  },

  /** The old credentials are replayed once the others have refilled whatever the sign-out cleared. */
  async signOut(cast, device, roll) {
    const paths = ["/api/home", cast.paths.at(-1)];
    await cast.readAll([device], paths);
    const old = device.copy();
    await cast.actions.signOut(device);
    await cast.readAll([...cast.colleaguesOf(device.user).map(cast.deviceOf), old, device], paths);
    await cast.actions.signIn(device);
    const team = roll.pick(cast.teamsOf(device));
    if (team) await cast.actions.switchTo(device, team.id);
  },
};

/** Sends one request at a time through `transport` (see device.ts). Resolves to how often each step was taken. */
export async function play(actions, transport, { seed, length }) {
  const cast = new Cast(actions, transport);
  await cast.setUp();
  const possible = Object.entries(WEIGHTS).filter(([name]) => !NEEDS[name] || actions[NEEDS[name]]);
  const taken = Object.fromEntries(possible.map(([name]) => [name, 0]));
  const names = Object.keys(taken);
  for (let step = 1; step <= length; step++) {
    const roll = dice(seed, step);
    // Every tenth step of the beginning is fixed, so that a short session has one of each kind.
    const name = names[step / 10] ?? roll.weighted(Object.fromEntries(possible));
    await steps[name](cast, roll.pick(cast.devices), roll);
    taken[name]++;
  }
  return taken;
}
