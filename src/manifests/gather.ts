import { memoize } from "../kube/memo.ts";
import { type Block, blocksOf, concatenate } from "./blocks.ts";
import type { BuildContext, FolderToBuild, ValuesFile } from "./build/recipe.ts";
import { joinFiles, type LoadedFiles, onlyProblems } from "./file.ts";
import type { Problem } from "./problem.ts";
import type { Repository } from "./repository.ts";
import { readingProblem, startOf } from "./rules.ts";
import { type Find, joinFinds } from "./walk.ts";

export interface Walked {
  readonly repository: Repository;
  readonly finds: readonly Find[];
}

type Context = Omit<BuildContext, "values"> & { readonly values: readonly (ValuesFile | Problem)[] };

/** Builds the folders that need it and joins the results. What was found twice counts once. */
export async function gather(sources: readonly Walked[], context: Context): Promise<LoadedFiles> {
  const values = context.values.filter((entry) => "bytes" in entry);
  const missing = context.values.filter((entry) => "rule" in entry);
  if (missing.length > 0) return onlyProblems(...missing);
  const folders = new Map<string, FolderToBuild>();
  for (const { repository, finds } of sources) {
    for (const find of concatenate(blocksOf(finds), foldersIn)) folders.set(find.path, { ...find, repository });
  }
  const hasChart = [...folders.values()].some(({ type }) => type === "chart");
  const unused = (hasChart ? [] : values).map(({ file }) =>
    readingProblem("passed-over", startOf(file), "These values are not used, as there is no chart."),
  );
  const builder = folders.size > 0 ? await import("./build/build.ts") : undefined;
  const built = await builder?.buildFolders([...folders.values()], { ...context, values });
  const inputs = new Set([...values.map(({ path }) => path), ...(built?.inputs ?? [])]);
  const isInput = ({ path }: Find): boolean => inputs.has(path);
  const files = blocksOf(joinFinds(sources.map(({ finds }) => finds))).map((block) =>
    filesIn(inputs.size > 0 && block.some(isInput) ? block.filter((find) => !isInput(find)) : block),
  );
  return joinFiles([...files, ...(built ? [{ ...built.loaded, others: [] }] : []), onlyProblems(...unused)]);
}

const foldersIn = memoize((block: Block<Find>) => block.filter((find) => find.type !== "file"));

const filesIn = memoize((block: Block<Find>) =>
  joinFiles(block.filter((find) => find.type === "file").map(({ loaded }) => loaded)),
);
