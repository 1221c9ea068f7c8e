import { join } from "node:path";
import { expect, test } from "vitest";
import { reviewFile } from "../../src/node/cli/check/review.ts";
import { folderWith } from "./run.ts";

const review = (file) =>
  reviewFile(join(folderWith({ "wrangler.json": JSON.stringify(file) }), "wrangler.json"));
const warnings = (ORIGIN_URL, more) => review({ name: "cache", vars: { ORIGIN_URL }, ...more }).warnings;
const domain = { pattern: "api.example.com", custom_domain: true };

test.each([
  ["http://203.0.113.7", /bare IP address/],
  ["https://[2001:db8::1]:8443/v1", /bare IP address/],
  ["http://app.localhost:3000", /on this machine/],
  ["http://backend:8080", /private name backend,/],
  ["http://api.default.svc.cluster.local.", /private name/],
  ["http://host.docker.internal", /private name/],
  ["https://origin.example.com:3000", /port 3000.*8443/],
  ["https://origin.example.com:8080", /port 8080/],
  ["https://cache.me.workers.dev", /own domain/],
  ["https://API.example.com/v1", /own domain/, { routes: [domain] }],
  ["https://api.example.com", /own domain/, { route: domain }],
  ["http://backend", /private name/, { services: [{ binding: "OTHER", service: "a" }] }],
])("%s cannot be fetched", (url, expected, more) => {
  expect(warnings(url, more)).toEqual([expect.stringMatching(expected)]);
});

test.each([
  ["https://origin.example.com:443"],
  ["https://origin.example.com:8443"],
  ["https://internal.example.com"],
  ["https://api.me.workers.dev"],
  [
    "https://api.example.com",
    { routes: ["api.example.com/*", { pattern: "api.example.com/*", zone_name: "example.com" }] },
  ],
  ["http://backend", { services: [{ binding: "ORIGIN", service: "api" }] }],
])("%s can", (url, more) => {
  expect(warnings(url, more)).toEqual([]);
});

test("a named environment inherits the custom domain", () => {
  const env = { live: { vars: { ORIGIN_URL: "https://api.example.com" } } };
  expect(warnings("https://origin.example.com", { routes: [domain], env })).toEqual([
    expect.stringMatching(/^env.live: .*own domain/),
  ]);
});

test("a hook's secret may be in the Secrets Store, and ORIGIN_SECRET is no var", () => {
  const hooks = { cms: { scheme: "token", secret: "HOOK_SECRET", purge: { all: true } } };
  const { errors, warnings } = review({
    vars: { ORIGIN_URL: "https://api.test", ORIGIN_SECRET: "hunter2", CACHE: { hooks } },
    secrets: { required: [] },
    secrets_store_secrets: [{ binding: "HOOK_SECRET", store_id: "s", secret_name: "hook" }],
  });
  expect([errors, warnings]).toEqual([
    [],
    [expect.stringMatching(/^vars.ORIGIN_SECRET is a secret in plain text/)],
  ]);
});
