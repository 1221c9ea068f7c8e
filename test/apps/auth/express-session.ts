// express-session with rolling cookies: every response sets the cookie again.
import { promisify } from "node:util";
import express from "express";
import session from "express-session";
import { api, startExpress } from "./api.ts";

export async function startExpressSession() {
  const server = await startExpress();
  const teams = new Map();
  const invitations = [];
  const membersOf = (team) => [...(teams.get(team) ?? [])];
  const whoIs = ({ session: { user, team } }) =>
    user && { user, team: membersOf(team).includes(user) ? team : null };

  /** A route that changes the session or the teams, and answers with what `change` returns. */
  const account = (action, change) =>
    server.app.post(`/auth/${action}`, express.json(), async (req, res) =>
      res.json({ id: await change(req, req.body) }),
    );
  const options = { resave: false, saveUninitialized: false, rolling: true, cookie: { maxAge: 3_600_000 } };
  server.app.use(session({ secret: "a secret that only these tests ever use", ...options }));
  account("sign-in", async (req, { user }) => {
    await promisify(req.session.regenerate).call(req.session);
    req.session.user = user;
  });
  // As most apps do, it leaves the cookie in the browser.
  account("sign-out", (req) => promisify(req.session.destroy).call(req.session));
  account("create", (req, { team }) => teams.set(team, new Set([req.session.user])) && team);
  account("switch", (req, { team }) => void Object.assign(req.session, { team }));
  account("invite", (_, { team }) => invitations.push(team) - 1);
  account("accept", (req, { id }) => {
    req.session.team = invitations[id];
    teams.get(invitations[id]).add(req.session.user);
  });
  account("remove", (_, { user, team }) => teams.get(team).delete(user));
  server.app.use(api({ whoIs, membersOf }));

  const actions = {
    signIn: (device) => device.post("/auth/sign-in", { user: device.user }),
    signOut: (device) => device.post("/auth/sign-out"),
    createTeam: async (device, team) => (await device.post("/auth/create", { team })).json.id,
    switchTo: (device, team) => device.post("/auth/switch", { team }),
    invite: async (device, user, team) => (await device.post("/auth/invite", { user, team })).json.id,
    accept: (device, id) => device.post("/auth/accept", { id }),
    remove: (device, user, team) => device.post("/auth/remove", { user, team }),
  };
  return { ...server, actions };
}
