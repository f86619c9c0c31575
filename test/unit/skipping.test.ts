// Tests that need more than the checkout say when they skip, and CI does not let them skip for lack of shared/.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { folderOf } from "../support/cli.ts";

const checkout = fileURLToPath(new URL("../..", import.meta.url));

/** Calls a helper of test/support in a process that has only this environment, and prints its result. */
function call(file, expression, env) {
  const script = `import * as helpers from "./test/support/${file}"; console.log(JSON.stringify(helpers.${expression}))`;
  return spawnSync(process.execPath, ["--import=tsx", "--input-type=module", "--eval", script], {
    cwd: checkout,
    env: { PATH: process.env.PATH, ...env },
    encoding: "utf8",
  });
}

describe("shared/", () => {
  const shared = folderOf({ "cases/present.jsonl": '{"a":1}\n' });
  const optional = { MILLRACE_TEST_SHARED: shared, CI: "true" };
  const required = { ...optional, MILLRACE_TEST_REQUIRE_SHARED: "1" };

  test("may be missing unless it is required, and the skip says so", () => {
    expect(call("shared.ts", 'lacksShared("corpus")', optional)).toMatchObject({
      stdout: "true\n",
      stderr: expect.stringContaining(`Skipping the tests that read ${join(shared, "corpus")}`),
    });
    expect(call("shared.ts", 'readCases("absent.jsonl")', optional).stdout).toBe("[]\n");
  });

  test.each(['lacksShared("corpus")', 'sharedPath("corpus", "etl")', 'readCases("absent.jsonl")'])(
    "fails %s where it is required",
    (expression) => {
      const { status, stderr } = call("shared.ts", expression, required);
      expect([status, stderr]).toEqual([1, expect.stringMatching(/^Error: .* is absent, and MILLRACE_TEST_REQ/m)]);
    },
  );

  test("is read as usual where it is required and present", () => {
    expect(call("shared.ts", 'lacksShared("cases")', required).stdout).toBe("false\n");
    expect(call("shared.ts", 'readCases("present.jsonl")', required).stdout).toBe('[{"a":1}]\n');
  });

  test("is required by .ci/run before it runs any test", () => {
    expect(readFileSync(join(checkout, ".ci/run"), "utf8").match(/^(npm|export) .*/gm)[0]).toBe(
      "export MILLRACE_TEST_REQUIRE_SHARED=1",
    );
  });

  test("is looked for only by test/support/shared.ts", () => {
    const looksForIt = /MILLRACE_TEST_SHARED|["`](\.\.\/)+shared\b(?!\.ts)|"\.\.",\s*"shared"/;
    const files = readdirSync(join(checkout, "test"), { recursive: true }).filter((path) => path.endsWith(".ts"));
    expect(files.filter((path) => looksForIt.test(readFileSync(join(checkout, "test", path), "utf8"))).sort()).toEqual([
      "support/shared.ts",
      "unit/skipping.test.ts",
    ]);
  });
});

describe("the upgrade test says that it skips", () => {
  const skipped = { stdout: "true\n", stderr: expect.stringContaining("Skipping the upgrade from the first release") };

  test("in a repository without the first release's commit", () => {
    const GIT_DIR = folderOf();
    spawnSync("git", ["init", "--bare", GIT_DIR]);
    expect(call("first-release.ts", "lacksFirstRelease()", { GIT_DIR })).toMatchObject(skipped);
  });

  test("outside any repository", () => {
    expect(call("first-release.ts", "lacksFirstRelease()", { GIT_DIR: folderOf() })).toMatchObject(skipped);
  });
});
