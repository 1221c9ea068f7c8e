// The app behind the Worker. It knows a request's plan by `X-Request-Id`, and the isolate that sent it by `User-Agent`.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { COOKIES, SIGNED_OUT } from "./model.ts";

/** The ways in which a lookup fails. */
const faults = {
  error: () => ({ status: 500 }),
  reset: (res) => void res.destroy(),
  html: () => "<h1>Back soon</h1>",
  throttle: () => ({ status: 429 }),
  hang: (res) => once(res, "close"),
};

export const cookieOf = ({ kind, id }, generation) => `${COOKIES[kind]}=${id}.${generation}`;

/** The session and the generation in a `Cookie` or `Set-Cookie` line. */
export function credentialIn(line = "") {
  const [, id, generation] = /\b(?:sid|solo)=(s\d+)\.(\d+)/.exec(line) ?? [];
  return { id, generation: Number(generation) };
}

/** It believes a token unchecked: the Worker verifies it, and the checker forges none. */
function tokenIn(authorization) {
  const { sid, jti } = JSON.parse(Buffer.from(authorization.split(".")[1], "base64url"));
  return { id: sid, generation: Number(jti) };
}

/** The headers that renew a session's cookie, if it is time to. */
function renewal(session) {
  if (session.place === SIGNED_OUT || !(session.rolls || session.swapDue)) return {};
  session.issued++;
  if (session.swapDue) Object.assign(session, { oldest: session.issued, swapDue: false });
  return { "set-cookie": cookieOf(session, session.issued) };
}

/** Some paths have a `Vary`. Others have an ETag that never changes, and set a cookie with their 304. */
function dressed(answer, url, headers) {
  if (url.endsWith("/varied")) return { ...answer, headers: { vary: "X-Org" } };
  if (!url.includes("/brief/") || answer.status !== 200) return answer;
  const etag = '"still"';
  return headers["if-none-match"] === etag
    ? { status: 304, headers: { etag, "set-cookie": "seen=1" } }
    : { ...answer, headers: { etag } };
}

/** `plans` has `{ before, commit, after }` by request id, each optional. `note(text)` adds to the list of events. */
export function scriptedOrigin(world, plans, note) {
  let lookups = 0;

  function lookUp(session, choice) {
    const { user, place } = session.seenAs(choice);
    if (place !== SIGNED_OUT) return { status: 200, body: JSON.stringify({ user, tenant: place }) };
    return session.redirects ? { status: 302, headers: { location: "/auth/login" } } : { status: 401 };
  }

  return async ({ method, url, headers }, res) => {
    if (url.startsWith("/public/")) return url;
    const { id, generation } = headers.authorization
      ? tokenIn(headers.authorization)
      : credentialIn(headers.cookie);
    const [session, via, requestId] = [
      world.sessions.get(id),
      headers["user-agent"],
      headers["x-request-id"],
    ];
    const choice = headers["x-org"] ?? /\borg=([^;]+)/.exec(headers.cookie)?.[1];
    const tell = (what) => note(`origin: ${method} ${url} by ${id}.${generation} via ${via}: ${what}`);
    if (!session || generation < session.oldest) {
      tell("refused");
      return { status: 401 };
    }

    const { fault } = session;
    if (url === "/me" && fault?.times > 0 && (fault.via ?? via) === via) {
      fault.times--;
      tell(fault.how);
      return faults[fault.how](res);
    }

    const renewed = renewal(session);
    // Some lookups are out of date by the time they arrive.
    const plan = url === "/me" ? { after: () => ++lookups % 4 || sleep(30) } : (plans.get(requestId) ?? {});
    await plan.before?.();
    const read = () => world.read(session, url, { choice, by: Number(requestId.split(".")[1]) });
    const answer =
      url === "/me" ? lookUp(session, choice) : (plan.commit?.(read) ?? dressed(read(), url, headers));
    const sent = { ...renewed, ...answer.headers };
    tell(`${answer.status} ${answer.body ?? ""} ${sent["set-cookie"] ?? ""}`);
    await plan.after?.();
    return { ...answer, headers: sent };
  };
}
