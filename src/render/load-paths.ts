import { createReadStream, existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, isAbsolute, join, relative, resolve } from "node:path";
import { abortableYield } from "../lib/event-loop.ts";
import type { Problem } from "../model/problem.ts";
import { ProblemError, problemOf, startOf } from "../model/reading-rules.ts";
import { diskTree, reading, readStream } from "../source/disk/disk-tree.ts";
import type { ValuesFile } from "./build/recipe.ts";
import { type LoadedFiles, loadFile, onlyProblems } from "./files/file.ts";
import { selectionOf } from "./files/selection.ts";
import { isWithin, openRepository } from "./files/tree-reader.ts";
import { CHART_NAME, KUSTOMIZATION_NAMES, type Walk, walkFolder } from "./files/walk.ts";
import { buildAndJoin, type LoadOptions, type Walked } from "./load.ts";

type Reader = Pick<Walk, "selection" | "yieldOrAbort"> & { readonly stdin?: AsyncIterable<Uint8Array> };

const STDIN = "<stdin>";

/** Loads the objects in files and folders on disk. The path `-` is standard input. */
export async function loadPaths(
  paths: readonly string[],
  options: LoadOptions & Pick<Reader, "stdin"> = {},
): Promise<LoadedFiles> {
  const { include, exclude, helm = {}, signal, stdin } = options;
  const yieldOrAbort = abortableYield(signal);
  const reader: Reader = { selection: selectionOf(include, exclude), yieldOrAbort, stdin };
  const sources: Walked[] = [];
  for (const path of new Set(paths)) {
    sources.push(
      await readPath(path, reader).catch((error) => singleFile(`\0${path}`, onlyProblems(problemOf(error)))),
    );
  }
  const values = await Promise.all((helm.valuesFiles ?? []).map(valuesFile));
  return buildAndJoin(sources, { helm, values, yieldOrAbort, signal, before: new Map(), builds: new Map() });
}

async function readPath(path: string, reader: Reader): Promise<Walked> {
  if (path === "-") {
    return singleFile(
      STDIN,
      await loadFile(await readStream(reader.stdin ?? process.stdin, STDIN), STDIN, reader.yieldOrAbort),
    );
  }
  const stats = reading(path, () => statSync(path));
  if (stats.isDirectory()) return readFolder(path, reader);
  if (!reader.selection.takesFile(shortName(path))) return singleFile(`\0${path}`, onlyProblems());
  if ([...KUSTOMIZATION_NAMES, CHART_NAME].includes(basename(path))) {
    return readFolder(dirname(path), { ...reader, selection: selectionOf([`./${basename(path)}`]) });
  }
  if (!stats.isFile()) return singleFile(path, await loadFile(await readNamed(path), path, reader.yieldOrAbort));
  const [real, folder] = [treePath(path), treePath(dirname(path))];
  if (!isWithin(real, repositoryRoot(folder) ?? "")) {
    throw new ProblemError("unreadable-file", startOf(path), "The target of this link is outside the repository.");
  }
  return singleFile(real, await loadFile(await diskTree(() => path).read(real), path, reader.yieldOrAbort));
}

/** Outside a git repository, a kustomize base may be anywhere, and links must stay in the named folder. */
async function readFolder(typed: string, { selection, yieldOrAbort }: Reader): Promise<Walked> {
  const path = treePath(typed);
  const root = repositoryRoot(path);
  const show = (found: string): string =>
    join(typed, path !== "" && isWithin(found, path) ? found.slice(path.length) : relative(`/${path}`, `/${found}`));
  const repository = openRepository(diskTree(show), { show, root, linkRoot: root ?? path });
  const walk = { repository, selection, yieldOrAbort, before: new Map(), visits: new Map() };
  return { repository, ...(await walkFolder({ path, type: "folder" }, walk)) };
}

function singleFile(path: string, loaded: LoadedFiles): Walked {
  return { repository: openRepository(diskTree(String)), found: [{ type: "file", path, loaded }] };
}

/** Returns the name that `include` and `exclude` are matched against, for a file on the command line. */
function shortName(path: string): string {
  const name = relative(".", path);
  return name.startsWith("../") || isAbsolute(name) ? basename(path) : name;
}

function treePath(path: string): string {
  return reading(path, () => realpathSync.native(path)).slice(1);
}

function repositoryRoot(folder: string): string | undefined {
  if (existsSync(join("/", folder, ".git"))) return folder;
  return folder === "" ? undefined : repositoryRoot(resolve("/", folder, "..").slice(1));
}

/** This also reads a pipe, such as the shell's `<(command)`. */
function readNamed(path: string): Promise<Uint8Array> {
  return readStream(path === "/dev/stdin" ? process.stdin : createReadStream(path), path);
}

async function valuesFile(file: string): Promise<ValuesFile | Problem> {
  try {
    const bytes = await readNamed(file);
    return { path: statSync(file).isFile() ? treePath(file) : file, file, bytes };
  } catch (error) {
    return problemOf(error);
  }
}
