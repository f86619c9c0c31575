import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { AWX_RULES } from "../../../src/awx/model/rules.ts";
import { RULES, ruleLevelError } from "../../../src/check/core/catalogue.ts";
import { CHECK_RULES } from "../../../src/check/core/rules.ts";
import { READING_RULES } from "../../../src/model/reading-rules.ts";
import { PLAN_RULES } from "../../../src/plan/rules.ts";

// After a change to a rule, `npx vitest run test/unit/check/catalogue -u` rewrites the table.
test("the docs list every rule as the catalogue has it", async () => {
  const page = new URL("../../../docs/checks.md", import.meta.url);
  const [prose] = readFileSync(page, "utf8").split("| Rule ");
  const header = ["Rule", "Level", "Reported when"];
  const rows = [...RULES].map(([name, { severity, fixed, summary }]) => [
    `\`${name}\``,
    fixed ? `${severity}, fixed` : severity,
    summary,
  ]);
  const widths = header.map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const lines = [header, widths.map((width) => "-".repeat(width)), ...rows].map(
    (row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |\n`,
  );
  await expect(prose + lines.join("")).toMatchFileSnapshot("../../../docs/checks.md");
});

test("no two rules share a name", () => {
  expect([AWX_RULES, CHECK_RULES, READING_RULES, PLAN_RULES].flatMap(Object.keys)).toHaveLength(RULES.size);
});

test("a setting must name a rule that can be changed", () => {
  expect(ruleLevelError("unknown-field", "off")).toBeUndefined();
  expect(ruleLevelError("unknown-feild", "off")).toContain('Did you mean "unknown-field"?');
  expect(ruleLevelError("yaml-syntax", "warning")).toContain("stays an error");
});
