import { expect, test } from "vitest";
import { REASONS } from "../../src/http/reasons.ts";
import { proseOf } from "./pages.ts";

test("the table of details in docs/http.md lists each reason, under its heading", () => {
  const [table] = /^\| `detail` .*?\n\n/ms.exec(proseOf("docs/http.md"));
  const sections = table.split(/^\| \*\*/m).slice(1);
  const documented = sections.map((section) => {
    const [heading, ...rows] = section.split("\n");
    const names = rows.flatMap((row) => row.split("|")[1]?.match(/[a-z-]+/g) ?? []);
    return [heading.split("**")[0], names];
  });
  expect(Object.fromEntries(documented)).toEqual(REASONS);
});
