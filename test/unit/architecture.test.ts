import { existsSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";

const root = new URL("../../", import.meta.url);
const page = readFileSync(new URL("docs/architecture.md", root), "utf8");

test("every path on the architecture page exists", () => {
  const paths = [...page.matchAll(/`([\w-]+\/[\w./-]*)`/g)].map(([, path]) => path);
  expect(paths.length).toBeGreaterThan(50);
  expect(paths.filter((path) => ![path, `src/${path}`].some((each) => existsSync(new URL(each, root))))).toEqual([]);
});

test("the architecture page names every dependency", () => {
  const { dependencies } = JSON.parse(readFileSync(new URL("package.json", root), "utf8"));
  expect(Object.keys(dependencies).filter((name) => !page.includes(name))).toEqual([]);
});
