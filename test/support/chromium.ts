import { chromium } from "playwright-core";
import { findProgram } from "../../src/local/redis/find-program.ts";

const executablePath = ["chromium", "chromium-browser", "google-chrome"]
  .map((name) => findProgram(name))
  .find(Boolean);

export const hasChromium = Boolean(executablePath);

/** A browser that can resolve no name, and so reaches nothing but loopback. */
export function launchChromium() {
  const args = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  return chromium.launch({ executablePath, args });
}
