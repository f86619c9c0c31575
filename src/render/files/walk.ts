import { debug } from "../../lib/debug.ts";
import type { Yield } from "../../lib/event-loop.ts";
import { concatenate } from "../../lib/lists.ts";
import { MAX_FOLDER_LINKS } from "../../model/limits.ts";
import { problemOf, type ReadingRuleName, readingProblem, startOf } from "../../model/reading-rules.ts";
import type { TreeEntry } from "../../source/file-tree.ts";
import { isManifestName, joinFiles, type LoadedFiles, loadFile, onlyProblems } from "./file.ts";
import type { Selection } from "./selection.ts";
import { childOf, type Found, isWithin, nameOf, parentOf, SUBMODULE, type TreeReader } from "./tree-reader.ts";

const TOO_MANY_LINKS = `The app is over the limit of ${MAX_FOLDER_LINKS} links to folders.`;

export const KUSTOMIZATION_NAMES = ["kustomization.yaml", "kustomization.yml", "Kustomization"];
export const CHART_NAME = "Chart.yaml";

interface ReadFile {
  readonly type: "file";
  readonly path: string;
  readonly loaded: LoadedFiles;
}

export interface Buildable {
  readonly type: "kustomization" | "chart";
  readonly path: string;
}

type Entry = ReadFile | Buildable;

/** `seenAs` is the path from the app's folder, through any links. `include` and `exclude` are matched against it. */
interface Place {
  readonly path: string;
  readonly seenAs: string;
}

/** The app's folder, or what a chain of links leads to. */
interface Start {
  readonly type: "start";
  readonly target: Found;
  readonly seenAs: string;
  readonly chain: readonly string[];
}

export interface Contents {
  readonly found: readonly Entry[];
  /** If all entries are plain files, this holds their objects, so that an unchanged folder is not joined again. */
  readonly joined?: LoadedFiles;
}

/** The cached result for a file or folder. It depends only on the git id, so it lists links without following them. */
export interface Visit extends Contents {
  readonly id: string | undefined;
  readonly links?: readonly Place[];
  readonly children?: ReadonlyMap<string, Visit>;
}

export interface Walk {
  readonly repository: TreeReader;
  readonly selection: Selection;
  readonly yieldOrAbort: Yield;
  /** `before` holds the last load's visits and `visits` this load's, for the app's folder and each link's target. */
  readonly before: ReadonlyMap<string, Visit>;
  readonly visits: Map<string, Visit>;
}

/** Reads the manifests under a folder, and lists the charts and kustomizations to build. Each is returned once. */
export async function walkFolder(folder: Found, walk: Walk): Promise<Contents> {
  const parts: Contents[] = [];
  const starts: Start[] = [{ type: "start", target: folder, seenAs: "", chain: [] }];
  let folderLinks = 0;
  for (const { target, seenAs, chain } of starts) {
    if (target.type === "folder" && folderLinks++ > MAX_FOLDER_LINKS) {
      parts.push({ found: [problemEntry("limit-exceeded", chain[0] ?? folder.path, TOO_MANY_LINKS, walk)] });
      break;
    }
    const key = `${seenAs}\0${target.path}`;
    const visit = await visitEntry(target, { path: target.path, seenAs }, walk.before.get(key), walk);
    walk.visits.set(key, visit);
    parts.push(visit);
    for (const link of visit.links ?? []) {
      const next = await followLink(link, chain, walk);
      if (next?.type === "start") starts.push(next);
      else if (next) parts.push({ found: [next] });
    }
  }
  return joinContents(parts);
}

/** Joins lists of entries, and keeps only the first entry for each path. */
export function joinContents(parts: readonly Contents[]): Contents {
  if (parts.length <= 1) return parts[0] ?? { found: [] };
  const seen = { file: new Set<string>(), chart: new Set<string>(), kustomization: new Set<string>() };
  const all = concatenate(parts, ({ found }) => found);
  return { found: all.filter(({ type, path }) => !seen[type].has(path) && seen[type].add(path)) };
}

async function followLink(
  { path, seenAs }: Place,
  linksBefore: readonly string[],
  walk: Walk,
): Promise<Start | ReadFile | undefined> {
  const target = await walk.repository.find(parentOf(path), nameOf(path));
  const chain = [...linksBefore, path];
  const asFile = isManifestName(seenAs) && walk.selection.takesFile(seenAs);
  const asFolder = !/(^|\/)\.[^/]*$/.test(seenAs) && walk.selection.entersFolder(seenAs);
  if (target.type === "file") return asFile ? { type: "start", target, seenAs, chain } : undefined;
  if (target.type === "none") {
    if (!asFile && (!asFolder || isManifestName(seenAs))) return undefined;
    // Only the name shows whether a broken link led to a folder, and a name such as README.md did not.
    const rule = asFile || !/\.[a-z]\w*$/i.test(seenAs) ? "unreadable-file" : "passed-over";
    return problemEntry(rule, path, `The target of this link ${target.why}. Repair the link, or exclude it.`, walk);
  }
  if (!asFolder) return undefined;
  if (!chain.some((link) => isWithin(link, target.path))) return { type: "start", target, seenAs, chain };
  return problemEntry(
    "passed-over",
    path,
    "This link leads back to a folder that holds it, and is not followed.",
    walk,
  );
}

async function visitEntry(
  { type, id }: Omit<TreeEntry, "name">,
  place: Place,
  before: Visit | undefined,
  walk: Walk,
): Promise<Visit> {
  if (type === "link") return { id: undefined, found: [], joined: onlyProblems(), links: [place] };
  if (id !== undefined && before?.id === id) return before;
  if (type === "submodule") {
    return { id, found: [problemEntry("unreadable-file", place.path, `This folder ${SUBMODULE}. Exclude it.`, walk)] };
  }
  try {
    await walk.yieldOrAbort();
    if (type === "folder") return await visitFolder(id, place, before, walk);
    const bytes = await walk.repository.read(place.path);
    const loaded = await loadFile(bytes, walk.repository.show(place.path), walk.yieldOrAbort);
    return { id, found: [{ type, path: place.path, loaded }], joined: loaded };
  } catch (error) {
    return { id: undefined, found: [{ type: "file", path: place.path, loaded: onlyProblems(problemOf(error)) }] };
  }
}

async function visitFolder(
  id: string | undefined,
  folder: Place,
  before: Visit | undefined,
  walk: Walk,
): Promise<Visit> {
  const entries = await walk.repository.list(folder.path);
  const type = buildableType(entries, folder, walk.selection);
  if (type) return { id, found: [{ type, path: folder.path }] };
  const children = new Map<string, Visit>();
  for (const entry of entries) {
    const known = before?.children?.get(entry.name);
    if (known?.id !== undefined && known.id === entry.id && entry.type !== "link") {
      children.set(entry.name, known);
      continue;
    }
    const place = { path: childOf(folder.path, entry.name), seenAs: childOf(folder.seenAs, entry.name) };
    const reason = whySkipped(entry, place, walk.selection);
    if (reason) debug("file skipped", { path: place.path, reason });
    else children.set(entry.name, await visitEntry(entry, place, known, walk));
  }
  const visits = [...children.values()];
  const [found, links] = [concatenate(visits, (each) => each.found), concatenate(visits, (each) => each.links ?? [])];
  const parts = visits.map(({ joined }) => joined);
  const joined = parts.every((part) => part !== undefined) ? joinFiles(parts) : undefined;
  return { id, children, found, links, joined };
}

function buildableType(
  entries: readonly TreeEntry[],
  folder: Place,
  selection: Selection,
): Buildable["type"] | undefined {
  const has = (names: readonly string[]): boolean =>
    entries.some(
      ({ name, type }) =>
        names.includes(name) && type !== "folder" && selection.takesFile(childOf(folder.seenAs, name)),
    );
  if (has(KUSTOMIZATION_NAMES)) return "kustomization";
  return has([CHART_NAME]) ? "chart" : undefined;
}

function whySkipped({ name, type }: TreeEntry, { seenAs }: Place, selection: Selection): string | undefined {
  const isFile = type === "file";
  // macOS's resource forks and Emacs's lock files have the extension of the file that they belong to.
  if (name.startsWith("._") || name.startsWith(".#")) return "it is a resource fork or an editor's lock file";
  if (type === "link") return undefined;
  if (isFile && !isManifestName(name)) return "its extension is not that of a manifest";
  if (!isFile && name.startsWith(".")) return "the folder is hidden";
  const isSelected = isFile ? selection.takesFile(seenAs) : selection.entersFolder(seenAs);
  return isSelected ? undefined : "include or exclude leaves it out";
}

function problemEntry(rule: ReadingRuleName, path: string, message: string, { repository }: Walk): ReadFile {
  return { type: "file", path, loaded: onlyProblems(readingProblem(rule, startOf(repository.show(path)), message)) };
}
