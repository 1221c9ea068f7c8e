// Proposes `identity`, from a token's claims or from an endpoint that tells a client who it is.
import * as v from "valibot";
import { identityField } from "../../../config/identity-schema.ts";
import type { IdentityConfig } from "../../../config/types.ts";
import { credentialAt } from "../../../identity/credentials.ts";
import { valueAt } from "../../../identity/names.ts";
import { parseJson } from "../../../protocols/json.ts";
import { asName } from "../../../util/json.ts";
import type { Exchange } from "../recording/exchange.ts";
import { headersOf } from "../recording/headers.ts";
import { best, groupBy } from "../remember.ts";
import { claimsOf, tokenOf } from "../replay/tokens.ts";
import { counted } from "../words.ts";
import { type Credential, describe, type Place } from "./credentials.ts";
import { type Draft, WHOLE } from "./draft.ts";

const USER_CLAIMS = ["sub", "user_id", "userId", "uid", "id", "email"];

const USER_PATHS = ["user.id", "data.user.id", "userId", "user_id", "sub", "id", "data.id", "user"].concat([
  "user.email",
  "email",
  "user.username",
  "username",
  "login",
  "user.name",
  "name",
]);

const TENANT_PATHS = ["session.activeOrganizationId", "o.id"].concat(
  ["", "user.", "app_metadata."].flatMap((start) =>
    ["org", "organization", "tenant", "team", "workspace"].flatMap((noun) =>
      ["Id", "_id", ".id", ""].map((end) => start + noun + end),
    ),
  ),
);

/** Libraries whose lookup is known by their cookie. */
export const KNOWN_LOOKUPS: (IdentityConfig & { cookie: string })[] = [
  {
    cookie: "better-auth.session_token",
    lookup: "/api/auth/get-session",
    user: "user.id",
    tenant: "session.activeOrganizationId",
  },
  { cookie: "authjs.session-token", lookup: "/api/auth/session", user: "user.email" },
  { cookie: "next-auth.session-token", lookup: "/api/auth/session", user: "user.email" },
];

interface Proposal {
  rule: IdentityConfig;
  why: string;
  /** For a JWT: one of the tokens. */
  token?: string;
}

/** A credential, and what a token or an answer says of its holder. */
type Statement = { credential: string; about: unknown };

/** The first path that names one user for each credential. */
function userPath(statements: Statement[], paths: string[]): string | undefined {
  const byCredential = [...groupBy(statements, ({ credential }) => credential).values()];
  return paths.find((path) => {
    const names = byCredential.map(
      (same) => new Set(same.flatMap(({ about }) => asName(valueAt(about, path)) ?? [])),
    );
    // A session that nobody has signed in to has no name.
    return (
      names.every(({ size }) => size <= 1) &&
      names.filter(({ size }) => size === 1).length * 2 >= names.length
    );
  });
}

function pathsIn(statements: Statement[], userPaths: string[]) {
  const user = statements.length > 0 && userPath(statements, userPaths);
  if (!user) return undefined;
  const tenant = TENANT_PATHS.find((path) => statements.some(({ about }) => asName(valueAt(about, path))));
  const users = new Set(statements.flatMap(({ about }) => asName(valueAt(about, user)) ?? [])).size;
  return { fields: { user, ...(tenant && { tenant }) }, users };
}

function reading(place: Place): (exchange: Exchange) => string {
  const [rule] = v.parse(identityField, place);
  return ({ request }) => (rule && credentialAt(rule, headersOf(request.fields))) ?? "";
}

function byClaims({ place, exchanges }: Credential): Proposal | undefined {
  const distinct = [...groupBy(exchanges, ({ request }) => request.fields).values()].flatMap(
    ([first]) => first ?? [],
  );
  const tokens = [...new Set(distinct.map(reading(place)))];
  const statements = tokens
    .map((credential) => ({ credential, about: claimsOf(credential) }))
    .filter(({ about }) => about?.exp);
  const found = statements.length * 2 > tokens.length && pathsIn(statements, USER_CLAIMS);
  if (!found) return undefined;
  const why = `${describe(place)} holds a JWT, of ${counted(found.users, "user")}`;
  return { rule: { ...place, ...found.fields }, why, token: statements[0]?.credential };
}

function byLookup({ place, exchanges }: Credential, templates: Map<string, string>): Proposal | undefined {
  const credentialOf = reading(place);
  const answers = exchanges.filter(
    ({ request: { method, path, search }, body }) =>
      method === "GET" && !search && body?.profile && templates.get(path) === path,
  );
  const proposals = [...groupBy(answers, ({ request }) => request.path)].flatMap(([lookup, same]) => {
    const statements = same.map((one) => ({
      credential: credentialOf(one),
      about: parseJson(one.body?.profile),
    }));
    const found = pathsIn(statements, USER_PATHS);
    return found ? [{ lookup, ...found }] : [];
  });
  const top = best(proposals, ({ fields, users }) => users + (fields.tenant ? 0.5 : 0));
  if (top) {
    const why = `GET ${top.lookup} told who holds ${describe(place)}, for ${counted(top.users, "user")}`;
    return { rule: { ...place, lookup: top.lookup, ...top.fields }, why };
  }
  const rule = KNOWN_LOOKUPS.find(({ cookie }) => cookie === Object(place).cookie);
  return (
    rule && {
      rule: { ...rule },
      why: `the usual lookup for ${describe(place)}. The recording has no answer of it, so check the path`,
    }
  );
}

function algorithmOf(token: string): unknown {
  const [header = ""] = tokenOf(token).split(".");
  return Object(parseJson(Buffer.from(header, "base64url").toString())).alg;
}

/** The Worker needs a key for a JWT, which a recording lacks. Gives a note where the user has to supply it. */
function addKeys(draft: Draft, token: string, exchanges: Exchange[]): string | undefined {
  const { jwt } = draft.config;
  if (jwt?.jwksUrl) return undefined;
  if (algorithmOf(token) === "HS256") return "The Worker needs the tokens' key, as the secret JWT_SECRET.";
  const { iss: issuer, aud } = claimsOf(token) ?? {};
  const iss = typeof issuer === "string" ? issuer : "";
  const isPlainUrl = /^https?:\/\/[\w.:-]+(\/[\w./-]*)?$/.test(iss) && URL.canParse(iss);
  if (!isPlainUrl) return "The Worker needs the tokens' keys. Set jwt.jwksUrl, jwt.issuer and jwt.audience.";
  const paths = exchanges.map(({ request }) => request.path);
  const served =
    paths.find((path) => /^[\w./-]*\/jwks(\.json)?$/.test(path)) ??
    (paths.includes("/api/auth/token") && "/api/auth/jwks");
  const usual = iss.endsWith(".cloudflareaccess.com") ? "/cdn-cgi/access/certs" : "/.well-known/jwks.json";
  const jwksUrl = served ? new URL(iss).origin + served : iss.replace(/\/$/, "") + usual;
  const audience = [aud].flat().find((one) => typeof one === "string" && one.trim());
  draft.set(
    draft.config,
    "jwt",
    { jwksUrl, issuer: iss, ...(audience && { audience }), ...jwt },
    "from the tokens' own claims",
  );
  return "jwt.jwksUrl is a guess from the tokens' issuer. Check it and jwt.issuer, as they decide whom the Worker believes.";
}

/** Adds a rule for each header that names users, and for the likeliest cookie. Gives notes for the user. */
export function proposeIdentity(
  draft: Draft,
  credentials: Credential[],
  exchanges: Exchange[],
  templates: Map<string, string>,
): string[] {
  const all = credentials.flatMap((one) => byClaims(one) ?? byLookup(one, templates) ?? []);
  const cookie = all.find(({ rule }) => "cookie" in rule);
  const proposals = all.filter((one) => "header" in one.rule || one === cookie);
  const [first] = proposals;
  if (!first) return [];
  draft.config.identity = proposals.length > 1 ? proposals.map(({ rule }) => rule) : first.rule;
  draft.version++;
  for (const { rule, why } of proposals) draft.explain(rule, WHOLE, why);
  return proposals.flatMap(({ token }) => (token && addKeys(draft, token, exchanges)) ?? []);
}
