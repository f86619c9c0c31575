import type { FileTree } from "../git/file-tree.ts";
import { newPause } from "../kube/pause.ts";
import type { BuildCache, HelmOptions, ValuesFile } from "./build/recipe.ts";
import { type LoadedFiles, onlyProblems } from "./file.ts";
import { gather } from "./gather.ts";
import type { Problem } from "./problem.ts";
import { childOf, openRepository, type Repository } from "./repository.ts";
import { readingProblem, startOf } from "./rules.ts";
import { selectionOf } from "./selection.ts";
import { type Visit, walkFolder } from "./walk.ts";

export type { LoadedFiles };

export interface LoadOptions {
  readonly include?: readonly string[];
  readonly exclude?: readonly string[];
  readonly helm?: HelmOptions;
  readonly signal?: AbortSignal;
}

/** What an app's last load read and built, and nothing older. */
export interface LoadCache {
  patterns: string;
  visits: ReadonlyMap<string, Visit>;
  builds: BuildCache;
}

export function newLoadCache(): LoadCache {
  return { patterns: "", visits: new Map(), builds: new Map() };
}

/** The objects in a folder of a commit. Whatever is wrong with the files comes back as a problem. */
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
  const pause = newPause(signal);
  const finds = await walkFolder(folder, {
    repository,
    selection: selectionOf(include, exclude),
    pause,
    before,
    visits,
  });
  const builds: BuildCache = new Map();
  const values = await Promise.all((helm.valuesFiles ?? []).map((name) => valuesFile(repository, folder.path, name)));
  const sources = [{ repository, finds }];
  const loaded = await gather(sources, { helm, values, pause, signal, before: cache.builds, builds });
  Object.assign(cache, { patterns, visits, builds });
  return loaded;
}

async function valuesFile(repository: Repository, folder: string, name: string): Promise<ValuesFile | Problem> {
  const found = await repository.find(folder, name);
  if (found.type === "file") return { path: found.path, file: found.path, bytes: await repository.read(found.path) };
  const why = found.type === "none" ? found.why : "is a folder";
  return readingProblem("unreadable-file", startOf(childOf(folder, name)), `The values file "${name}" ${why}.`);
}
