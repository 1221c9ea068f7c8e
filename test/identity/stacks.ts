// Each app, with the heading in the guide that has its configuration.
import { startAccess } from "../apps/auth/access.ts";
import { startAuthJs } from "../apps/auth/authjs.ts";
import { startBetterAuth } from "../apps/auth/better-auth.ts";
import { startClerk } from "../apps/auth/clerk.ts";
import { startExpressSession } from "../apps/auth/express-session.ts";
import { COMPANY, play } from "../apps/auth/play.ts";
import { lacking, startDjango, startFlask } from "../apps/auth/python.ts";
import { startSupabase } from "../apps/auth/supabase.ts";
import { configUnder } from "./guide.ts";
import { startStage } from "./stage.ts";

/** Why a stack cannot run here. */
const LACKING = { Django: lacking("django"), Flask: lacking("flask") };

export const STACKS = [
  ["Better Auth", "Identity", startBetterAuth],
  ["Better Auth, cookie cache", "Identity", startBetterAuth, { cookieCache: true }],
  ["Better Auth, JWT plugin", "With the JWT plugin", startBetterAuth, { bearer: true }],
  ["Better Auth, tenant route", "Share entries within a team", startBetterAuth],
  [
    "Better Auth, tenant route, cookie cache",
    "Share entries within a team",
    startBetterAuth,
    { cookieCache: true },
  ],
  ["Better Auth, groups", "Raise the hit ratio", startBetterAuth],
  ["express-session", "express-session", startExpressSession],
  ["Django", "Django", startDjango],
  ["Flask", "Flask", startFlask],
  ["Auth.js, chunked cookie", "Auth.js", startAuthJs, { padding: 3500 }],
  ["Supabase, bearer token", "Supabase", startSupabase, { bearer: true }],
  ["Supabase, chunked cookie", "Supabase", startSupabase],
  ["Clerk", "Clerk", startClerk],
  ["Cloudflare Access", "Cloudflare Access", startAccess],
].map(([name, heading, start, options]) => ({
  name,
  heading,
  start: () => start(options),
  lacking: LACKING[name],
}));

const TTL_MS = 60_000;

/**
 * The lookups that these requests may cost: one for a device's first request, one more after any write in its
 * company or a renewal of its cookie, one to follow each write, and one for each device and `ttl` that has passed.
 */
function lookupBudget(requests, renewals, elapsedMs) {
  const trusted = new Set();
  let budget = renewals + new Set(requests.map(({ device }) => device)).size * Math.floor(elapsedMs / TTL_MS);
  for (const { device, method } of requests) {
    if (!trusted.has(device)) budget++;
    trusted.add(device);
    if (method === "GET") continue;
    budget++;
    for (const other of trusted) if (COMPANY[other.user] === COMPANY[device.user]) trusted.delete(other);
  }
  return budget;
}

/** Plays one seeded session against a stack. */
export async function measure({ heading, start }, session) {
  const config = configUnder(heading);
  const stage = await startStage(start, config);
  try {
    const began = performance.now();
    const { renew = 0, signOut } = await play(stage.actions, stage.transport, session);
    await stage.t.settled();
    const { reads, requests } = stage;
    // Flask issues a new cookie with each miss.
    const rotations = heading === "Flask" ? stage.missedReads() : 0;
    const sharesEntries = config.routes.some(({ namespace }) => namespace === "tenant");
    const tenantMisses = reads.filter(
      ({ path, hit }) => sharesEntries && !hit && path.startsWith("/api/team/"),
    );
    return {
      reads: reads.length,
      writes: requests.filter(({ method }) => method !== "GET").length,
      hitShare: reads.filter(({ hit }) => hit).length / reads.length,
      wrong: stage.wrongReads(),
      lookups: stage.lookups(),
      readLoad: (stage.missedReads() + stage.lookups()) / reads.length,
      budget:
        lookupBudget(requests, renew + signOut + rotations, performance.now() - began) + tenantMisses.length,
    };
  } finally {
    await stage.close();
  }
}
