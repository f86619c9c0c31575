import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { buildDashboard } from "../../dev/dashboard/dashboard.ts";
import { parseRoute } from "../../src/ui/data/urls.ts";

const text = readFileSync(new URL("../../config/dashboard.json", import.meta.url), "utf8");
const dashboard = JSON.parse(text);

test("config/dashboard.json is what `npm run dashboard` writes", () => {
  expect(dashboard).toEqual(JSON.parse(JSON.stringify(buildDashboard())));
});

test("bookmarks keep working, and every variable that is used is declared", () => {
  const declared = dashboard.templating.list.map(({ name }) => name);
  expect([dashboard.uid, ...declared]).toEqual(["millrace", "datasource", "app", "template", "url"]);
  expect(new Set(text.match(/(?<=\$\{?)[a-z]\w*/g))).toEqual(new Set(declared));
});

test("names link to the searches of the web page", () => {
  const links = text.match(/(?<="\$\{url:raw\}\/)#[^"]*/g).map((hash) => parseRoute(hash));
  expect(new Set(links.map(({ path, query }) => `${path} ${query.get("search")}`))).toEqual(
    new Set(["apps null", "apps ${__value.raw}", "templates ${__value.raw}"]),
  );
});
