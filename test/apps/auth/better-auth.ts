// Better Auth on Express, with its organization and JWT plugins.
import { betterAuth } from "better-auth";
import { memoryAdapter } from "better-auth/adapters/memory";
import { fromNodeHeaders, toNodeHandler } from "better-auth/node";
import { jwt, organization } from "better-auth/plugins";
import cors from "cors";
import { api, emailOf, PAGE, startExpress } from "./api.ts";

const TABLES = ["user", "session", "account", "verification", "organization", "member", "invitation", "jwks"];
export const PASSWORD = "correct horse battery";

/**
 * `cookieCache`: Better Auth trusts a signed copy of the session in a second cookie. `bearer`: devices also send a
 * token of the JWT plugin, which the API prefers. `page`: the origin that may call it from a browser.
 */
export async function startBetterAuth({ cookieCache = false, bearer = false, page = PAGE, rateLimit } = {}) {
  const server = await startExpress();
  const db = Object.fromEntries(TABLES.map((table) => [table, []]));
  const auth = betterAuth({
    baseURL: "https://api.example.com",
    secret: "a secret that only these tests ever use",
    database: memoryAdapter(db),
    telemetry: { enabled: false },
    logger: { disabled: true },
    rateLimit,
    trustedOrigins: [page],
    advanced: { useSecureCookies: page.startsWith("https:") },
    // scrypt would take most of a test's time.
    emailAndPassword: {
      enabled: true,
      password: { hash: async (text) => text, verify: async ({ hash, password }) => hash === password },
    },
    session: { cookieCache: { enabled: cookieCache } },
    plugins: [
      organization({ requireEmailVerificationOnInvitation: false }),
      jwt({ jwt: { definePayload: ({ session }) => ({ org: session.activeOrganizationId }) } }),
    ],
  });

  async function claimed({ headers }) {
    if (headers.authorization) {
      const { payload } = await auth.api.verifyJWT({ body: { token: headers.authorization.split(" ")[1] } });
      return payload && { user: payload.sub, team: payload.org };
    }
    const found = await auth.api.getSession({ headers: fromNodeHeaders(headers) });
    return found && { user: found.user.id, team: found.session.activeOrganizationId };
  }
  const membersOf = (team) => db.member.filter((one) => one.organizationId === team).map((one) => one.userId);
  // Removing a member leaves the organization active in their sessions, so an API has to check.
  async function whoIs(req) {
    const who = await claimed(req);
    return who && { ...who, team: membersOf(who.team).includes(who.user) ? who.team : null };
  }
  server.app
    .use(cors({ origin: [page], credentials: true, exposedHeaders: "cache-status" }))
    .all("/api/auth/*rest", toNodeHandler(auth))
    .use(api({ whoIs, membersOf }));

  const org = (device, action, body) => device.post(`/api/auth/organization/${action}`, body);
  async function renew(device) {
    if (bearer) device.headers.authorization = `Bearer ${(await device.get("/api/auth/token")).json.token}`;
  }
  const actions = {
    async signIn(device) {
      const account = { name: device.user, email: emailOf(device.user), password: PASSWORD };
      const known = db.user.some(({ email }) => email === account.email);
      await device.post(`/api/auth/${known ? "sign-in" : "sign-up"}/email`, account);
      await renew(device);
    },
    async signOut(device) {
      await device.post("/api/auth/sign-out");
      device.headers = {};
    },
    createTeam: async (device, name) => (await org(device, "create", { name, slug: name })).json.id,
    async switchTo(device, organizationId) {
      await org(device, "set-active", { organizationId });
      await renew(device);
    },
    invite: async (device, user, organizationId) =>
      (await org(device, "invite-member", { email: emailOf(user), role: "member", organizationId })).json.id,
    accept: (device, invitationId) => org(device, "accept-invitation", { invitationId }),
    remove: (device, user, organizationId) =>
      org(device, "remove-member", { memberIdOrEmail: emailOf(user), organizationId }),
    renew,
  };
  return { ...server, actions, jwksUrl: `${server.url}/api/auth/jwks` };
}
