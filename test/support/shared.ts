import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = process.env.MILLRACE_TEST_SHARED ?? fileURLToPath(new URL("../../../shared", import.meta.url));

/** `.ci/run` sets this. `CI` alone does not count, since a contributor's own CI has only the clone. */
const isRequired = process.env.MILLRACE_TEST_REQUIRE_SHARED === "1";

/**
 * Returns a path among the real repositories (`corpus/`) and known answers (`cases/`) that are kept beside the project.
 * Throws if they are required and the path is absent. The other helpers go through this one, so they throw too.
 */
export function sharedPath(...parts) {
  const path = join(root, ...parts);
  if (!isRequired || existsSync(path)) return path;
  throw new Error(
    `${path} is absent, and MILLRACE_TEST_REQUIRE_SHARED=1 forbids skipping the tests that read it. ` +
      "Put shared/ beside the checkout, or name it in MILLRACE_TEST_SHARED.",
  );
}

/** For `describe.skipIf`. Says what is missing, so that a skip is never silent. */
export function lacksShared(path) {
  if (existsSync(sharedPath(path))) return false;
  console.warn(`Skipping the tests that read ${sharedPath(path)}, which is absent.`);
  return true;
}

/** Returns no cases for an absent file, because vitest also collects the tests that it skips. */
export function readCases(name) {
  const path = sharedPath("cases", name);
  const lines = existsSync(path) ? readFileSync(path, "utf8").split("\n").filter(Boolean) : [];
  return name.endsWith(".jsonl") ? lines.map((line) => JSON.parse(line)) : lines;
}
