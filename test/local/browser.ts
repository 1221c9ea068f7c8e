import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { findProgram } from "../../src/node/dev/redis/find-program.ts";

const executablePath = ["chromium", "chromium-browser", "google-chrome"]
  .map((name) => findProgram(name))
  .find(Boolean);

export const hasChromium = Boolean(executablePath);

/** For `expect.poll`, whose own limit of a second is soon spent on a loaded machine. */
export const PATIENTLY = { timeout: 60_000 };

/** It can reach only loopback. */
export function launchChromium() {
  const args = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  return chromium.launch({ executablePath, args });
}

/** One Chromium for the current suite. Its pages close with their test. */
export function useChromium() {
  let browser = null;
  beforeAll(async () => {
    browser = await launchChromium();
  }, 60_000);
  afterAll(() => browser.close());

  async function newPage() {
    const page = await browser.newPage({ viewport: { width: 1360, height: 880 } });
    onTestFinished(() => page.close());
    return page;
  }

  /** Opens a dashboard. An error in its console fails the test. */
  async function open(url) {
    const page = await newPage();
    const errors = [];
    page.on("pageerror", (error) => errors.push(error.message));
    page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
    onTestFinished(() => expect(errors).toEqual([]));
    await page.goto(url);

    const text = (selector) => expect.poll(() => page.locator(selector).innerText(), PATIENTLY);
    /** Presses a button, and gives the text of the result that it brings. */
    async function press(name) {
      await page.locator("#result").evaluate((result) => result.replaceChildren());
      await page.getByRole("button", { name, exact: true }).click();
      await page.locator("#result > *").first().waitFor();
      return page.locator("#result").innerText();
    }
    return { page, text, press };
  }

  return { newPage, open };
}
