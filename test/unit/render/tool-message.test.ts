import { expect, it } from "vitest";
import { safeMessage } from "../../../src/render/build/tool.ts";

it("hides a value where it stands by itself", () => {
  expect(safeMessage("Error: chart/prod.yaml: 'prod' is no size", ["prod"])).toBe("chart/prod.yaml: '***' is no size");
});

it.each([100, 1000, 1001, 5000, 200_000])("hides a value of %i characters", (length) => {
  const secret = "hunter2".repeat(length).slice(0, length);
  const message = safeMessage(`Error: at '/key': '${secret}' does not match`, [secret]);
  expect(message).toContain("at '/key': '***");
  expect(message).not.toContain("hunter");
});
