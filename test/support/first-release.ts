// Builds the first release from this repository's history, for the test of an upgrade.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type Step } from "../../dev/cluster/build.ts";
import { runJob } from "../../dev/cluster/child.ts";
import { cacheFolder } from "../../dev/cluster/programs.ts";
import { removeFolder } from "../../dev/cluster/remove-folder.ts";

const COMMIT = "31fa76ef71abbff4ad32a08d6a37753c5fac4e05";
const checkout = fileURLToPath(new URL("../..", import.meta.url));
const folder = join(cacheFolder, `millrace-${COMMIT.slice(0, 12)}`);
const program = join(folder, "dist/main.js");

/** For `describe.skipIf`. Says why the release cannot be built, so that a skip is never silent. */
export function lacksFirstRelease(): boolean {
  if (spawnSync("git", ["cat-file", "-e", `${COMMIT}^{commit}`], { cwd: checkout }).status === 0) return false;
  console.warn(`Skipping the upgrade from the first release: its commit ${COMMIT} is not in this checkout's history.`);
  return true;
}

const step: Step = {
  title: "millrace's first release",
  seconds: 20,
  require: async () => {},
  isDone: () => existsSync(program),
  /** Builds in a temporary folder, so that an interrupted build leaves nothing that looks finished. */
  async run(signal) {
    const partial = `${folder}.partial`;
    const archive = join(partial, "source.tar");
    await Promise.all([removeFolder(partial), removeFolder(folder)]);
    await mkdir(partial);
    await runJob("git", ["archive", `--output=${archive}`, COMMIT], { cwd: checkout, signal });
    await runJob("tar", ["-xf", archive], { cwd: partial, signal });
    await rm(archive);
    // The release's own script installs the dependencies of its lock file first.
    await runJob("npm", ["run", "build"], { cwd: partial, signal });
    await rename(partial, folder);
  },
};

/** Returns the path of the first release's program, which is built once into the cache of the cluster's programs. */
export async function buildFirstRelease(): Promise<string> {
  await build([step], new AbortController().signal, console.error);
  return program;
}
