// Auth.js with sessions in an encrypted cookie, which its session endpoint issues anew on every call.
import { Auth } from "@auth/core";
import Credentials from "@auth/core/providers/credentials";
import express from "express";
import { api, emailOf, startExpress } from "./api.ts";

/** `padding`: characters added to each session. From about 2,700 on, its cookie comes in chunks. */
export async function startAuthJs({ padding = 0 } = {}) {
  const server = await startExpress();
  const profile = { padding };
  const config = {
    basePath: "/api/auth",
    secret: "a secret that only these tests ever use",
    trustHost: true,
    providers: [Credentials({ authorize: ({ user }) => ({ id: user, email: emailOf(user) }) })],
    callbacks: {
      jwt: ({ token, session }) => ({ ...token, ...session, padding: "x".repeat(profile.padding) }),
      session: ({ session, token }) => ({ ...session, user: { id: token.sub }, team: token.team ?? null }),
    },
  };
  const run = (path, init) => Auth(new Request(`https://api.example.com${path}`, init), config);

  async function whoIs({ headers: { cookie = "" } }) {
    const session = await (await run("/api/auth/session", { headers: { cookie } })).json();
    return session && { user: session.user.id, team: session.team };
  }
  server.app
    .all("/api/auth/*rest", express.raw({ type: "*/*" }), async ({ url, method, headers, body }, res) => {
      const response = await run(url, { method, headers, body });
      res
        .status(response.status)
        .setHeaders(response.headers)
        .end(await response.text());
    })
    .use(api({ whoIs }));

  async function post(device, action, body) {
    const { csrfToken } = (await device.get("/api/auth/csrf")).json;
    return device.post(`/api/auth/${action}`, { csrfToken, ...body });
  }
  const actions = {
    signIn: (device) => post(device, "callback/credentials", { user: device.user }),
    signOut: (device) => post(device, "signout"),
    switchTo: (device, team) => post(device, "session", { data: { team } }),
    // What its browser clients do on every page load, and whenever the window gains focus.
    renew: (device) => device.get("/api/auth/session"),
  };
  return { ...server, actions, profile };
}
