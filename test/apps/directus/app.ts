import { VERSION } from "./install.ts";
import { startDirectus } from "./server.ts";
import { play } from "./session.ts";

/** The README's configuration, with Directus's names. It has no tenant, since Directus has none. */
const readme = {
  identity: { cookie: "directus_session_token", lookup: "/users/me", user: "data.id" },
  routes: [
    { path: "/auth/*", bypass: true },
    // The admin app's own files.
    { path: "/admin/*", bypass: true },
    { path: "/extensions/sources/*", bypass: true },
    { path: "/*", namespace: "user", ttl: "10m" },
  ],
};

export const directus = {
  name: `Directus ${VERSION}`,
  start: startDirectus,
  isStatic: (path) => /^\/(admin\/|extensions\/sources\/|favicon\.ico)/.test(path),
  play,
  setups: [{ name: "The README's", config: readme, maxLoad: 1.05 }],
};
