import type { BuildContext, FolderToBuild, ValuesFile } from "./build/recipe.ts";
import { joinFiles, type LoadedFiles, onlyProblems } from "./file.ts";
import type { Problem } from "./problem.ts";
import type { Repository } from "./repository.ts";
import { readingProblem, startOf } from "./rules.ts";
import type { Buildable, ReadFile } from "./walk.ts";

export interface Walked {
  readonly repository: Repository;
  readonly finds: readonly (ReadFile | Buildable)[];
}

type Context = Omit<BuildContext, "values"> & { readonly values: readonly (ValuesFile | Problem)[] };

/** Builds the folders that need it and joins the results. What was found twice counts once. */
export async function gather(sources: readonly Walked[], context: Context): Promise<LoadedFiles> {
  const values = context.values.filter((entry) => "bytes" in entry);
  const missing = context.values.filter((entry) => "rule" in entry);
  if (missing.length > 0) return onlyProblems(...missing);
  const files = new Map<string, LoadedFiles>();
  const folders = new Map<string, FolderToBuild>();
  for (const { repository, finds } of sources) {
    for (const find of finds) {
      if (find.type !== "file") folders.set(find.path, { ...find, repository });
      else if (!files.has(find.path)) files.set(find.path, find.loaded);
    }
  }
  const hasChart = [...folders.values()].some(({ type }) => type === "chart");
  const unused = (hasChart ? [] : values).map(({ file }) =>
    readingProblem("passed-over", startOf(file), "These values are not used, as there is no chart."),
  );
  for (const { path } of values) files.delete(path);
  if (folders.size === 0) return joinFiles([...files.values(), onlyProblems(...unused)]);
  const { buildFolders } = await import("./build/build.ts");
  const { loaded, inputs } = await buildFolders([...folders.values()], { ...context, values });
  for (const path of inputs) files.delete(path);
  return joinFiles([...files.values(), { ...loaded, others: [] }, onlyProblems(...unused)]);
}
