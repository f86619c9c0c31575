import type { AwxOptions } from "../awx/model/options.ts";
import { mayHoldAwx } from "../awx/recognise.ts";
import { abortableYield } from "../lib/event-loop.ts";
import { concatenate } from "../lib/lists.ts";
import type { Loaded, OtherFile } from "../model/manifest.ts";
import type { Problem } from "../model/problem.ts";
import { readingProblem, startOf } from "../model/reading-rules.ts";
import type { FileTree } from "../source/file-tree.ts";
import type { BuildCache, BuildContext, FolderToBuild, HelmOptions, ValuesFile } from "./build/recipe.ts";
import { joinFiles, type LoadedFiles, onlyProblems } from "./files/file.ts";
import { joinLoaded } from "./files/objects.ts";
import { selectionOf } from "./files/selection.ts";
import { childOf, openRepository, type TreeReader } from "./files/tree-reader.ts";
import { type Contents, joinContents, type Visit, walkFolder } from "./files/walk.ts";

export interface LoadOptions {
  readonly include?: readonly string[];
  readonly exclude?: readonly string[];
  readonly helm?: HelmOptions;
  readonly signal?: AbortSignal;
}

/** Holds what an app's last load read and built, and nothing older. */
interface LoadCache {
  patterns: string;
  visits: ReadonlyMap<string, Visit>;
  builds: BuildCache;
  /** This is valid for as long as the same files come in. */
  awx?: { readonly files: readonly OtherFile[]; readonly compiled: Loaded | undefined };
}

export function newLoadCache(): LoadCache {
  return { patterns: "", visits: new Map(), builds: new Map() };
}

/** Loads the objects in a folder of a commit. Anything wrong with the files is returned as a problem. */
export async function loadTree(
  tree: FileTree,
  options: LoadOptions & { readonly path?: string; readonly cache?: LoadCache } = {},
): Promise<LoadedFiles> {
  const { path = "", include, exclude, helm = {}, cache = newLoadCache(), signal } = options;
  const repository = openRepository(tree);
  const folder = await repository.find("", path);
  if (folder.type !== "folder") {
    const why = folder.type === "none" ? folder.why : "is a file, and must be a folder";
    return onlyProblems(readingProblem("unreadable-file", startOf(path), `The app's path "${path}" ${why}.`));
  }
  const patterns = JSON.stringify([include, exclude]);
  const before = cache.patterns === patterns ? cache.visits : new Map<string, Visit>();
  const visits = new Map<string, Visit>();
  const yieldOrAbort = abortableYield(signal);
  const contents = await walkFolder(folder, {
    repository,
    selection: selectionOf(include, exclude),
    yieldOrAbort,
    before,
    visits,
  });
  const builds: BuildCache = new Map();
  const values = await Promise.all((helm.valuesFiles ?? []).map((name) => valuesFile(repository, folder.path, name)));
  const sources = [{ ...contents, repository }];
  const loaded = await buildAndJoin(sources, { helm, values, yieldOrAbort, signal, before: cache.builds, builds });
  Object.assign(cache, { patterns, visits, builds });
  return loaded;
}

async function valuesFile(repository: TreeReader, folder: string, name: string): Promise<ValuesFile | Problem> {
  const found = await repository.find(folder, name);
  if (found.type === "file") return { path: found.path, file: found.path, bytes: await repository.read(found.path) };
  const why = found.type === "none" ? found.why : "is a folder";
  return readingProblem("unreadable-file", startOf(childOf(folder, name)), `The values file "${name}" ${why}.`);
}

export interface Walked extends Contents {
  readonly repository: TreeReader;
}

type Context = Omit<BuildContext, "values"> & { readonly values: readonly (ValuesFile | Problem)[] };

/**
 * Builds the charts and kustomizations, and joins them with the plain files. A path that was found twice counts once.
 */
export async function buildAndJoin(sources: readonly Walked[], context: Context): Promise<LoadedFiles> {
  const values = context.values.filter((entry) => "bytes" in entry);
  const missing = context.values.filter((entry) => "rule" in entry);
  if (missing.length > 0) return onlyProblems(...missing);
  const { found: entries, joined } = joinContents(sources);
  // Callers tell commits apart by the identity of the result, so it is copied.
  if (joined && values.length === 0) return { ...joined };
  const folders = new Map<string, FolderToBuild>();
  for (const { repository, found } of sources) {
    for (const entry of found) if (entry.type !== "file") folders.set(entry.path, { ...entry, repository });
  }
  const hasChart = [...folders.values()].some(({ type }) => type === "chart");
  const unused = (hasChart ? [] : values).map(({ file }) =>
    readingProblem("passed-over", startOf(file), "These values are not used, as there is no chart."),
  );
  const builder = folders.size > 0 ? await import("./build/build.ts") : undefined;
  const built = await builder?.buildFolders([...folders.values()], { ...context, values });
  const inputs = new Set([...values.map(({ path }) => path), ...(built?.inputs ?? [])]);
  const files = concatenate(entries, (entry) =>
    entry.type === "file" && !inputs.has(entry.path) ? [entry.loaded] : [],
  );
  return joinFiles([...files, ...(built ? [{ ...built.loaded, others: [] }] : []), onlyProblems(...unused)]);
}

/** Adds the objects that the AWX definitions among an app's files stand for. */
export async function withAwx(
  loaded: LoadedFiles,
  options: AwxOptions,
  cache: Pick<LoadCache, "awx"> = {},
): Promise<Loaded> {
  const files = loaded.others;
  if (cache.awx?.files.length !== files.length || cache.awx.files.some((file, index) => file !== files[index])) {
    const compiler = mayHoldAwx(files) ? await import("../awx/compile.ts") : undefined;
    cache.awx = { files, compiled: compiler?.compileAwx(files, options) };
  }
  const { compiled } = cache.awx;
  return compiled ? joinLoaded([loaded, compiled]) : loaded;
}
