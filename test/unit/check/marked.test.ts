import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { checkManifests } from "../../../src/check/check.ts";
import { loadText } from "./commit.ts";

// A line that ends in `# RULE` or `# RULE: PART OF THE MESSAGE` has that problem, and no other line has any.
const MARK = / # ([a-z-]+)(?:: (.*))?$/;
const folder = new URL("marked/", import.meta.url);

test.each(readdirSync(folder))("%s has exactly the problems that it marks", (file) => {
  const lines = readFileSync(new URL(file, folder), "utf8").split("\n");
  const marks = lines.flatMap((text, index) => {
    const [, rule, part = ""] = MARK.exec(text) ?? [];
    return rule ? { line: index + 1, rule, message: expect.stringContaining(part) } : [];
  });
  const problems = checkManifests(loadText(lines.map((text) => text.replace(MARK, "")).join("\n")));
  expect(problems.map(({ line, rule, message }) => ({ line, rule, message }))).toEqual(marks);
});
