import { CookieJar } from "tough-cookie";
import { PAGE } from "./api.ts";

/** Cookies belong to the site, whichever isolate or origin a request then goes to. */
const SITE = "https://api.example.com/";

/** One browser or phone. `transport(method, path, { headers, body })` resolves like `send` in support/client.ts. */
export class Device {
  jar = new CookieJar();
  /** Sent with every request, such as a bearer token. */
  headers = {};

  constructor(user, transport) {
    this.user = user;
    this.transport = transport;
  }

  /** All that its next request will say of who is asking. */
  credentials() {
    const cookie = this.jar.getCookieStringSync(SITE);
    return { origin: PAGE, ...this.headers, ...(cookie && { cookie }) };
  }

  setCookie(line) {
    this.jar.setCookieSync(line, SITE);
  }

  /** A device with the credentials that this one has now. */
  copy() {
    const { user, transport, headers, jar } = this;
    return Object.assign(new Device(user, transport), { headers: { ...headers }, jar: jar.cloneSync() });
  }

  async send(method, path, json) {
    const headers = { ...this.credentials(), ...(json && { "content-type": "application/json" }) };
    const response = await this.transport(
      method,
      path,
      { headers, body: json && JSON.stringify(json) },
      this,
    );
    for (const line of response.headers["set-cookie"] ?? []) this.setCookie(line);
    return response;
  }

  get(path) {
    return this.send("GET", path);
  }

  /** Rejects if the app refuses. */
  async post(path, json = {}) {
    const response = await this.send("POST", path, json);
    if (response.status >= 400) throw new Error(`${this.user}: ${path}: ${response.status} ${response.text}`);
    return response;
  }
}
