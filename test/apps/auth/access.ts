// An API behind Cloudflare Access. The headers are made here, in the shape of Cloudflare's "Application token" page.
import { randomUUID } from "node:crypto";
import { api, emailOf, startExpress } from "./api.ts";
import { issuerOn } from "./issuer.ts";

const APPLICATION = { iss: "https://your-team.cloudflareaccess.com", aud: ["your-aud-tag"], type: "app" };

export async function startAccess() {
  const server = await startExpress();
  const issuer = await issuerOn(server, "/cdn-cgi/access/certs", "RS256");
  async function whoIs({ headers }) {
    const claims = await issuer.verify(headers["cf-access-jwt-assertion"]);
    const isOurs = claims?.aud.includes(APPLICATION.aud[0]);
    return isOurs && { user: claims.email ?? claims.common_name, team: null };
  }
  server.app.use(api({ whoIs }));

  const actions = {
    async signIn(device, claims) {
      const email = emailOf(device.user);
      const person = { sub: `id-of-${device.user}`, email, identity_nonce: randomUUID(), country: "US" };
      const token = await issuer.sign({ ...APPLICATION, ...person, ...claims });
      device.headers = { "cf-access-jwt-assertion": token, "cf-access-authenticated-user-email": email };
      device.setCookie(`CF_Authorization=${token}`);
    },
    signOut(device) {
      device.headers = {};
      device.setCookie("CF_Authorization=; Max-Age=0");
    },
  };
  return { ...server, actions, jwksUrl: issuer.jwksUrl };
}
