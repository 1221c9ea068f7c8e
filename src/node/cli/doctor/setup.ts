// The steps that show whether the Worker, its secret and its Redis are set up.
import { TOLERANCE_SECONDS } from "../../../admin/schemes.ts";
import { PurgeError } from "../../../library/purge-client.ts";
import { localSecretAdvice, signedClient } from "../client.ts";
import { request } from "../http.ts";
import { messageOf } from "../output.ts";
import { explained, purge } from "./asking.ts";
import { type Finding, failed, type Probe, passed } from "./probe.ts";

const SET_CLOCK = "Set this machine's clock, and that of every sender of purges, by NTP.";

const fieldsOf = async (response: Response): Promise<Record<string, unknown>> =>
  Object(await response.json().catch(() => undefined));

export async function health({ base }: Probe): Promise<Finding> {
  const response = await request(`${base}/_cache/health`);
  const { status } = await fieldsOf(response);
  if (status === "ok") return passed("The Worker is up, and accepts its configuration and bindings.");
  if (status !== "down") {
    return failed(
      `${base}/_cache/health answers ${response.status}, and not as edgestash does.`,
      "See that the Worker's route covers /_cache/*, with no login or redirect before it. " +
        "For an app mounted below a path, give that with --url.",
    );
  }
  // The health route gives no detail. An unsigned purge gets the reason, and clears nothing.
  const { detail } = await fieldsOf(await request(`${base}/_cache/purge`, { method: "POST" }));
  return failed(
    `The Worker cannot run: ${detail ?? "it gives no reason"}`,
    "Set a secret with `wrangler secret put NAME`. Correct a var in the Wrangler file, run `edgestash check`, and deploy.",
  );
}

export async function clock({ base }: Probe): Promise<Finding> {
  const response = await request(`${base}/_cache/health`, { method: "HEAD" });
  const skew = Math.round((Date.now() - Date.parse(response.headers.get("date") ?? "")) / 1000);
  if (Number.isNaN(skew)) return { status: "skipped", message: "The Worker sends no Date to compare with." };
  if (Math.abs(skew) <= TOLERANCE_SECONDS / 5)
    return passed("This machine's clock agrees with the Worker's.");
  return {
    status: Math.abs(skew) > TOLERANCE_SECONDS ? "failed" : "warning",
    message:
      `This machine's clock is ${Math.abs(skew)} s ${skew > 0 ? "ahead of" : "behind"} the Worker's. ` +
      `Beyond ${TOLERANCE_SECONDS} s, its signatures are refused.`,
    fix: SET_CLOCK,
  };
}

export async function signature({ base }: Probe): Promise<Finding> {
  const local = localSecretAdvice(base);
  if (local) return failed("PURGE_SECRET is not set.", local);
  try {
    // Explaining a reserved path needs the signature, and no Redis.
    await signedClient(base, 0).explain("/_cache/health");
    return passed("The Worker accepts this PURGE_SECRET.");
  } catch (error) {
    if (error instanceof PurgeError && error.status !== 401) throw error;
    const message = messageOf(error);
    const fix =
      "Export the Worker's PURGE_SECRET here. If it has none, or it is lost, make one with `edgestash secret` " +
      "and set it with `wrangler secret put PURGE_SECRET`.";
    return failed(message, message.includes("timestamp") ? SET_CLOCK : fix);
  }
}

export async function redis(probe: Probe): Promise<Finding> {
  try {
    // This also shows that the token may write, and leaves the URL cold for the next step.
    await purge(probe, 1);
    const startedAt = performance.now();
    const { would, caller } = await explained(probe, 1);
    const ms = Math.round(performance.now() - startedAt);
    // The time of an identity lookup would be the origin's.
    return passed(
      `Redis confirmed a purge${would === "bypass" || caller?.lookup ? "" : `, and a lookup took ${ms} ms from here`}.`,
    );
  } catch (error) {
    if (!(error instanceof PurgeError && error.status === 503)) throw error;
    return failed(
      error.message,
      "Compare the Worker's UPSTASH_REDIS_REST_URL and UPSTASH_REDIS_REST_TOKEN (not the read-only one) with " +
        "Upstash's console, and see that the database is within its quota. If it is far away, raise redisTimeout.",
    );
  }
}
