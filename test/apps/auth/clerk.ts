// An API that verifies with @clerk/backend. The tokens and cookies are made here, in the shapes that it reads.
import { createHash, randomUUID } from "node:crypto";
import { createClerkClient } from "@clerk/backend";
import { api, PAGE, startExpress } from "./api.ts";
import { issuerOn } from "./issuer.ts";

const FRONTEND_API = "clerk.example.com";
const publishableKey = `pk_live_${btoa(`${FRONTEND_API}$`)}`;
export const SUFFIX = createHash("sha1").update(publishableKey).digest("base64url").slice(0, 8);

/** `bearer`: devices also send the token in `Authorization`, as a page does that calls `getToken()`. */
export async function startClerk({ bearer = false } = {}) {
  const server = await startExpress();
  const issuer = await issuerOn(server, "/.well-known/jwks.json", "RS256");
  // With `jwtKey` it verifies without the network.
  const clerk = createClerkClient({
    publishableKey,
    secretKey: "sk_live_unused",
    jwtKey: issuer.pem,
    apiUrl: server.url,
    telemetry: { disabled: true },
  });
  async function whoIs({ url, headers }) {
    const state = await clerk.authenticateRequest(new Request(`https://api.example.com${url}`, { headers }));
    const auth = state.toAuth();
    return auth?.userId && { user: auth.userId, team: auth.orgId ?? null };
  }
  server.app.use(api({ whoIs }));

  const sessions = new WeakMap();
  function setBoth(device, name, value) {
    for (const one of [name, `${name}_${SUFFIX}`]) device.setCookie(`${one}=${value}`);
  }
  async function renew(device) {
    const session = sessions.get(device);
    const token = await issuer.sign({
      v: 2,
      iss: `https://${FRONTEND_API}`,
      azp: PAGE,
      sub: `user_${device.user}`,
      sid: session.id,
      sts: "active",
      jti: randomUUID(),
      fva: [session.minutes++, -1],
      o: session.team && { id: `org_${session.team}`, slg: session.team, rol: "member" },
    });
    setBoth(device, "__session", token);
    if (bearer) device.headers.authorization = `Bearer ${token}`;
  }
  const actions = {
    signIn(device) {
      sessions.set(device, { id: `sess_${randomUUID()}`, minutes: 0 });
      setBoth(device, "__client_uat", Math.floor(Date.now() / 1000));
      return renew(device);
    },
    signOut(device) {
      setBoth(device, "__session", "; Max-Age=0");
      setBoth(device, "__client_uat", 0);
      device.headers = {};
    },
    switchTo(device, team) {
      sessions.get(device).team = team;
      return renew(device);
    },
    renew,
  };
  return { ...server, actions, jwksUrl: issuer.jwksUrl };
}
