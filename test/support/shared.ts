import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = process.env.MILLRACE_TEST_SHARED ?? fileURLToPath(new URL("../../../shared", import.meta.url));

/** A path among the real repositories (`corpus/`) and known answers (`cases/`) that are kept beside the project. */
export const sharedPath = (...parts) => join(root, ...parts);

/** For `describe.skipIf`. Says what is missing, so that a skip is never silent. */
export function lacksShared(path) {
  if (existsSync(sharedPath(path))) return false;
  console.warn(`Skipping the tests that read ${sharedPath(path)}, which is absent.`);
  return true;
}

export function readCases(name) {
  const path = sharedPath("cases", name);
  const lines = existsSync(path) ? readFileSync(path, "utf8").split("\n").filter(Boolean) : [];
  return name.endsWith(".jsonl") ? lines.map((line) => JSON.parse(line)) : lines;
}
