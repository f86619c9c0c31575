import { hash } from "node:crypto";
import { mkdir, mkdtemp, realpath, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { systemCodeOf } from "../../lib/errors.ts";
import { MAX_BUILD_BYTES } from "../../model/limits.ts";
import type { Loaded } from "../../model/manifest.ts";
import { ProblemError, problemOf, startOf } from "../../model/reading-rules.ts";
import { joinLoaded } from "../files/objects.ts";
import { chartRecipe } from "./helm.ts";
import { kustomizeRecipe } from "./kustomize.ts";
import type { BuildContext, FolderToBuild, Recipe, Scratch } from "./recipe.ts";

/** Builds charts and kustomizations. It also returns their input files, which must not be read as manifests. */
export async function buildFolders(
  folders: readonly FolderToBuild[],
  context: BuildContext,
): Promise<{ loaded: Loaded; inputs: readonly string[] }> {
  const parts: Loaded[] = [];
  const recipes = new Map<FolderToBuild, Recipe>();
  for (const folder of folders) {
    try {
      recipes.set(folder, await (folder.type === "chart" ? chartRecipe : kustomizeRecipe)(folder, context));
    } catch (error) {
      parts.push(failure(error));
    }
  }
  const used = new Set([...recipes.values()].flatMap((recipe) => recipe.uses));
  for (const [folder, recipe] of recipes) {
    if (!used.has(folder.path)) parts.push(await build(folder, recipe, context).catch(failure));
  }
  const { manifests, problems } = joinLoaded(parts);
  // An error in a base fails every overlay on it, but is reported once.
  const distinct = new Map(
    problems.map((problem, index) => [problem.manifest ? index : JSON.stringify(problem), problem]),
  );
  const inputs = [...recipes.values()].flatMap((recipe) => recipe.inputs.map(({ path }) => path));
  return { loaded: { manifests, problems: [...distinct.values()] }, inputs };
}

function failure(error: unknown): Loaded {
  return { manifests: [], problems: [problemOf(error)] };
}

/** A failure is thrown and so not cached, because the tool may be installed or quicker next time. */
async function build(folder: FolderToBuild, recipe: Recipe, { before, builds }: BuildContext): Promise<Loaded> {
  const key = hash("sha256", JSON.stringify([folder.path, recipe.inputs, recipe.settings]), "hex");
  const loaded = before.get(key) ?? (await inScratch(folder.repository.show(folder.path), recipe.run));
  if (recipe.inputs.every(({ id }) => id !== undefined)) builds.set(key, loaded);
  return loaded;
}

async function inScratch(file: string, run: (scratch: Scratch) => Promise<Loaded>): Promise<Loaded> {
  const folder = await realpath(await mkdtemp(join(tmpdir(), "millrace-build-")));
  let size = 0;
  const write = async (path: string, content: Uint8Array | string): Promise<void> => {
    size += content.length;
    if (size > MAX_BUILD_BYTES) {
      throw new ProblemError("limit-exceeded", startOf(file), "The files of this build are over the limit of 64 MB.");
    }
    try {
      await mkdir(dirname(join(folder, path)), { recursive: true });
      await writeFile(join(folder, path), content);
    } catch (error) {
      const message = `"${path}" cannot be copied for the build: ${systemCodeOf(error)}.`;
      throw new ProblemError("build-failed", startOf(file), message, { cause: error });
    }
  };
  try {
    return await run({ folder, write });
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
