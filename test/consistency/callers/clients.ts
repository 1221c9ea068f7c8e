// The origin, and the reads and writes that go to it. A read is judged as it ends.
import { setTimeout as sleep } from "node:timers/promises";
import { SIGNED_OUT, World } from "./model.ts";

export class Clients {
  world = new World();
  counts = {};
  violations = [];
  /** By the header `x-write`: what the origin is to do. */
  #writes = new Map();
  #sent = 0;
  #lookups = 0;

  count(name) {
    this.counts[name] = (this.counts[name] ?? 0) + 1;
  }

  /** It believes a token unchecked: the Worker verifies it, and the checker forges none. */
  origin = async ({ method, url, headers }) => {
    const payload = headers.authorization?.split(".")[1];
    const id = payload
      ? JSON.parse(Buffer.from(payload, "base64url")).sid
      : headers.cookie.slice("sid=".length);
    const session = this.world.sessions.get(id);
    if (method !== "GET") return this.#writes.get(headers["x-write"])();
    if (url !== "/me") {
      await sleep(Number(headers["x-before"] ?? 0));
      const answer = this.world.read(session, url);
      return sleep(Number(headers["x-after"] ?? 0), answer);
    }
    const { user, place } = session;
    // Some answers are out of date by the time they arrive.
    const lateMs = ++this.#lookups % 4 === 0 ? 30 : 0;
    return sleep(lateMs, place === SIGNED_OUT ? { status: 401 } : JSON.stringify({ user, tenant: place }));
  };

  /** `t` is the scenario, whose origin is the one above. */
  connect(t) {
    this.credential = ({ id, kind, user, place }) =>
      kind === "cookie"
        ? { cookie: `sid=${id}` }
        : { authorization: `Bearer ${t.jwt({ sub: user, tenant: place, sid: id })}` };
  }

  async read(isolate, session, path, { beforeMs = 0, afterMs = 0 } = {}) {
    const judge = this.world.judge(session, path);
    const response = await isolate.get(path, {
      ...this.credential(session),
      "x-before": beforeMs,
      "x-after": afterMs,
    });
    const { cacheStatus } = response;
    const problem = judge(response);
    const { user, kind, id } = session;
    if (problem)
      this.violations.push(`${path} for ${user} by ${kind} ${id}: got ${problem} (${cacheStatus})`);
    this.count("reads");
    if (cacheStatus.includes("; hit")) this.count(`${path.split("/")[1]} hits by ${kind}`);
  }

  /**
   * `commit(session)` changes the world, and returns the functions that confirm its changes. `meanwhile()` runs between that
   * and the answer. Resolves to whether it committed. A device makes one write at a time, and the origin refuses one
   * whose session has been moved since it was sent.
   */
  async write(isolate, device, { commit, meanwhile, headers }) {
    const { session } = device;
    if (device.writing || !session.settled || session.place === SIGNED_OUT) return false;
    const id = String(++this.#sent);
    const { confirmed } = session;
    let confirmations = [];
    this.#writes.set(id, async () => {
      if (!session.settled || session.confirmed !== confirmed) return { status: 409 };
      confirmations = commit(session);
      await meanwhile?.();
      return { headers };
    });
    device.writing = true;
    const { status, cacheStatus } = await isolate.send("POST", "/write", {
      headers: { ...this.credential(session), "x-write": id },
    });
    device.writing = false;
    this.#writes.delete(id);
    if (![200, 409].includes(status) || cacheStatus.includes("clear-failed"))
      this.violations.push(`a write: got ${status} (${cacheStatus})`);
    for (const confirm of confirmations) confirm();
    this.count("writes");
    return status === 200;
  }
}
