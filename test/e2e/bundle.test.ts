import { execFile } from "node:child_process";
import { cpSync, readdirSync, rmSync, symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { folderOf } from "../support/cli.ts";

const checkout = fileURLToPath(new URL("../..", import.meta.url));
const node = (...args) => promisify(execFile)(process.execPath, args, { cwd: checkout });

test("V8 takes the bytecode that the build wrote", async () => {
  const probe = `import { compileBundle } from "./src/bundle.ts";
    console.log(String(compileBundle("dist/commands.cjs").cachedDataRejected));`;
  expect((await node("--import=tsx", "--input-type=module", "--eval", probe)).stdout).toBe("false\n");
});

test("a command runs under other flags, with its bytecode cut short, and without it", async () => {
  const copy = folderOf();
  for (const name of ["dist", "package.json"]) cpSync(join(checkout, name), join(copy, name), { recursive: true });
  symlinkSync(join(checkout, "node_modules"), join(copy, "node_modules"));
  const [cache] = readdirSync(join(copy, "dist")).filter((name) => name.endsWith(".cache"));
  const check = async (...flags) => (await node(...flags, join(copy, "dist/main.js"), "check", "examples")).stderr;

  expect(await check("--max-old-space-size=200")).toContain("0 errors");
  truncateSync(join(copy, "dist", cache), 100_000);
  expect(await check()).toContain("0 errors");
  rmSync(join(copy, "dist", cache));
  expect(await check()).toContain("0 errors");
});
