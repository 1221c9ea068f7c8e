// An API that verifies with @supabase/ssr, which also writes the cookies. Supabase Auth itself is a stand-in that
// issues tokens with the claims of Supabase's "JWT Claims Reference".
import { randomUUID } from "node:crypto";
import { createServerClient, parseCookieHeader, serializeCookieHeader } from "@supabase/ssr";
import express from "express";
import { api, emailOf, startExpress } from "./api.ts";
import { issuerOn } from "./issuer.ts";

const PROJECT = "https://your-project.supabase.co";

async function serveTokens(server) {
  const issuer = await issuerOn(server, "/auth/v1/.well-known/jwks.json", "ES256");
  const sessions = new Map();
  server.app.post("/auth/v1/token", express.json(), async ({ body }, res) => {
    const amr = [{ method: "password", timestamp: Math.floor(Date.now() / 1000) }];
    const refresh_token = randomUUID();
    const session = sessions.get(body.refresh_token) ?? { email: body.email, session_id: randomUUID(), amr };
    sessions.set(refresh_token, session);
    const id = `id-of-${session.email}`;
    // A profile from an OAuth provider is about this large, and takes the cookie past one chunk.
    const profile = { aud: "authenticated", role: "authenticated", user_metadata: { bio: "x".repeat(900) } };
    const claims = { iss: `${PROJECT}/auth/v1`, sub: id, aal: "aal1", phone: "", is_anonymous: false };
    const access_token = await issuer.sign({ ...claims, ...profile, ...session });
    const user = { id, email: session.email, ...profile };
    res.json({ access_token, refresh_token, token_type: "bearer", expires_in: lifetime.seconds, user });
  });
  const lifetime = { seconds: 3600 };
  return { jwksUrl: issuer.jwksUrl, lifetime };
}

/** `bearer`: devices send the access token in `Authorization`, and no cookie. */
export async function startSupabase({ bearer = false } = {}) {
  const server = await startExpress();
  const service = await serveTokens(server);
  // The client is given the stand-in's address, and the cookie the name that it would have with the real one.
  const authFor = (cookie, setCookie) =>
    createServerClient(server.url, "sb_publishable_unused", {
      cookieOptions: { name: "sb-your-project-auth-token" },
      cookies: {
        getAll: () => parseCookieHeader(cookie ?? ""),
        setAll(cookies) {
          for (const { name, value, options } of cookies)
            setCookie(serializeCookieHeader(name, value, options));
        },
      },
    }).auth;

  async function whoIs({ headers }, res) {
    const auth = authFor(headers.cookie, (line) => res.append("set-cookie", line));
    const { data } = await auth.getClaims(headers.authorization?.split(" ")[1]);
    return data && { user: data.claims.sub, team: null };
  }
  server.app.use(api({ whoIs }));

  const refreshTokens = new WeakMap();
  /** Runs `call` as the device's own client would: straight to Supabase, and not through the Worker. */
  async function obtain(device, call) {
    const { data, error } = await call(
      authFor(device.credentials().cookie, (line) => bearer || device.setCookie(line)),
    );
    if (error) throw error;
    refreshTokens.set(device, data.session.refresh_token);
    if (bearer) device.headers.authorization = `Bearer ${data.session.access_token}`;
  }
  const actions = {
    signIn: (device) =>
      obtain(device, (auth) => auth.signInWithPassword({ email: emailOf(device.user), password: "unused" })),
    renew: (device) =>
      obtain(device, (auth) => auth.refreshSession({ refresh_token: refreshTokens.get(device) })),
    signOut(device) {
      device.jar.removeAllCookiesSync();
      device.headers = {};
    },
  };
  return { ...server, ...service, actions };
}
