// The API behind every kind of sign-in here. It knows nothing of caches.
import { createServer } from "node:http";
import express from "express";
import { listen } from "../../../src/node/listen.ts";

export const PRIVATE_PATHS = ["/api/notes", "/api/notes?last=1", "/api/home"];
export const TEAM_PATHS = ["/api/team/projects", "/api/team/members"];

/**
 * `whoIs(req, res)` resolves to `{ user, team }`, or to nothing. `team` is one that the user belongs to now, or null.
 * `membersOf(team)` resolves to a list.
 */
export function api({ whoIs, membersOf = () => [] }) {
  const lists = new Map();
  const list = (name) => lists.get(name) ?? lists.set(name, []).get(name);
  const notes = ({ user }) => list(`notes of ${user}`);
  const projects = ({ team }) => list(`projects of ${team}`);

  return express
    .Router()
    .use("/api", express.json(), async (req, res, next) => {
      req.who = await whoIs(req, res);
      return req.who ? next() : res.status(401).json({ error: "Sign in." });
    })
    .get("/api/whoami", ({ who }, res) => res.json(who))
    .get("/api/home", ({ who }, res) =>
      res.json({ ...who, notes: notes(who).length, projects: projects(who).length }),
    )
    .get("/api/notes", ({ who, query }, res) => res.json(notes(who).slice(-(query.last ?? 0))))
    .post("/api/notes", ({ who, body }, res) => res.status(201).json(notes(who).push(body.text)))
    .use("/api/team", ({ who }, res, next) =>
      who.team ? next() : res.status(403).json({ error: "No team." }),
    )
    .get("/api/team/members", async ({ who }, res) => res.json(await membersOf(who.team)))
    .get("/api/team/projects", ({ who }, res) => res.json({ team: who.team, projects: projects(who) }))
    .post("/api/team/projects", ({ who, body }, res) => res.status(201).json(projects(who).push(body.text)));
}

/**
 * An Express app that is listening already, so that its URL can go into its own settings. `calls` lists its requests.
 * `stalls` maps a call, such as "GET /api/notes", to a function whose result the next such call waits for.
 */
export async function startExpress() {
  const calls = [];
  const stalls = new Map();
  const app = express().use(async ({ method, url }, _, next) => {
    const call = `${method} ${url}`;
    const stall = stalls.get(call);
    calls.push(call);
    stalls.delete(call);
    await stall?.();
    next();
  });
  return { app, calls, stalls, ...(await listen(createServer(app))) };
}

/** The origin of the page that a device pretends to be. */
export const PAGE = "https://app.example.com";

export const emailOf = (user) => `${user}@example.com`;
