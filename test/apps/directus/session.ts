// A seeded session in Directus's admin app. Three people, each in a browser of their own, take turns.
import { dice } from "../../consistency/random.ts";
import { emailOf } from "../auth/api.ts";
import { PASSWORD, ROWS, USERS } from "./server.ts";

const WEIGHTS = { list: 30, open: 35, edit: 15, people: 8, files: 6, reload: 6 };
/** Longer than the half second after which the app notes, by a write, which page its user is on. */
const PAUSE_MS = 1000;
const CLICK_LIMIT_MS = 120_000;

class Person {
  constructor(page, quiet) {
    this.page = page;
    this.pause = () => quiet(PAUSE_MS);
  }

  async click(selector) {
    await this.page.locator(selector).first().click();
    await this.pause();
  }

  /** Once the app has started, and has loaded its page. */
  async arrive() {
    await this.page.locator('.module-bar a[href="/admin/content"]').waitFor();
    await this.pause();
  }

  async signIn(url, user) {
    // The administrator would be asked who owns the project. This is what "Remind later" leaves.
    await this.page.context().addCookies([{ name: "license-banner-dismissed", value: "true", url }]);
    await this.page.goto(`${url}/admin/login`);
    await this.page.locator('input[type="email"]').fill(emailOf(user));
    await this.page.locator('input[type="password"]').fill(PASSWORD);
    await this.click('button[type="submit"]');
    await this.arrive();
  }

  async goToModule(name) {
    if (!this.page.url().includes(`/admin/${name}`)) await this.click(`.module-bar a[href="/admin/${name}"]`);
  }
}

/** Each gets the person whose turn it is, and dice. */
const steps = {
  async list(person, roll) {
    const collection = roll.weighted(ROWS);
    await person.goToModule("content");
    await person.click(`.module-nav a[href="/admin/content/${collection}"]`);
    return collection;
  },

  async open(person, roll) {
    const collection = await steps.list(person, roll);
    await person.click(`tbody tr.table-row >> nth=${roll.below(ROWS[collection])}`);
  },

  async edit(person, roll) {
    await steps.open(person, roll);
    await person.page.locator(".v-form textarea").fill(`text ${roll.below(60_000)}`);
    await person.click('.header-bar button:has([data-icon="check"])');
  },

  people: (person) => person.goToModule("users"),
  files: (person) => person.goToModule("files"),

  /** The app then asks for a new token. */
  async reload(person) {
    await person.page.reload();
    await person.arrive();
  },
};

export async function play({ browser, url, quiet }, { seed, length }) {
  const people = [];
  for (const user of USERS) {
    const page = await browser.newPage({ viewport: { width: 1400, height: 900 }, reducedMotion: "reduce" });
    page.setDefaultTimeout(CLICK_LIMIT_MS);
    people.push(new Person(page, quiet));
    await people.at(-1).signIn(url, user);
  }
  for (let step = 1; step <= length; step++) {
    const roll = dice(seed, step);
    await steps[roll.weighted(WEIGHTS)](roll.pick(people), roll);
  }
}
