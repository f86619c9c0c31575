import type { Pause } from "../../lib/event-loop.ts";
import { concatenate } from "../../lib/lists.ts";
import { MAX_FOLDER_LINKS } from "../../model/limits.ts";
import { problemOf, type ReadingRuleName, readingProblem, startOf } from "../../model/reading-rules.ts";
import type { TreeEntry } from "../../source/file-tree.ts";
import { isManifestName, type LoadedFiles, loadFile, onlyProblems } from "./file.ts";
import { childOf, type Found, isWithin, nameOf, parentOf, type Repository, SUBMODULE } from "./repository.ts";
import type { Selection } from "./selection.ts";

const TOO_MANY_LINKS = `The app is over the limit of ${MAX_FOLDER_LINKS} links to folders.`;

export const KUSTOMIZATION_NAMES = ["kustomization.yaml", "kustomization.yml", "Kustomization"];
export const CHART_NAME = "Chart.yaml";

export interface ReadFile {
  readonly type: "file";
  readonly path: string;
  readonly loaded: LoadedFiles;
}

export interface Buildable {
  readonly type: "kustomization" | "chart";
  readonly path: string;
}

export type Find = ReadFile | Buildable;

/** `seenAs` is the way to a path from the app's folder, through any links: what `include` and `exclude` judge. */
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

/** What a file or folder gave. It depends on nothing but the content under the id, so links are left to follow. */
export interface Visit {
  readonly id: string | undefined;
  readonly finds: readonly Find[];
  readonly links?: readonly Place[];
  readonly children?: ReadonlyMap<string, Visit>;
}

export interface Walk {
  readonly repository: Repository;
  readonly selection: Selection;
  readonly pause: Pause;
  /** The visits of the last load, and of this one: of the app's folder, and of each link's target. */
  readonly before: ReadonlyMap<string, Visit>;
  readonly visits: Map<string, Visit>;
}

/** Reads the manifests under a folder, and names the folders that are built instead. Each is found once. */
export async function walkFolder(folder: Found, walk: Walk): Promise<readonly Find[]> {
  const parts: (readonly Find[])[] = [];
  const starts: Start[] = [{ type: "start", target: folder, seenAs: "", chain: [] }];
  let folderLinks = 0;
  for (const { target, seenAs, chain } of starts) {
    if (target.type === "folder" && folderLinks++ > MAX_FOLDER_LINKS) {
      parts.push([refusal("limit-exceeded", chain[0] ?? folder.path, TOO_MANY_LINKS, walk)]);
      break;
    }
    const key = `${seenAs}\0${target.path}`;
    const visit = await visitEntry(target, { path: target.path, seenAs }, walk.before.get(key), walk);
    walk.visits.set(key, visit);
    parts.push(visit.finds);
    for (const link of visit.links ?? []) {
      const next = await followLink(link, chain, walk);
      if (next?.type === "start") starts.push(next);
      else if (next) parts.push([next]);
    }
  }
  return joinFinds(parts);
}

/** Joins lists that each hold a path once. What several hold counts once too. */
export function joinFinds(parts: readonly (readonly Find[])[]): readonly Find[] {
  if (parts.length <= 1) return parts[0] ?? [];
  const seen = { file: new Set<string>(), chart: new Set<string>(), kustomization: new Set<string>() };
  return concatenate(parts, (part) => part).filter(({ type, path }) => !seen[type].has(path) && seen[type].add(path));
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
    // Nothing tells what it once led to but its name, and a name such as README.md was no folder.
    const rule = asFile || !/\.[a-z]\w*$/i.test(seenAs) ? "unreadable-file" : "passed-over";
    return refusal(rule, path, `The target of this link ${target.why}. Repair the link, or exclude it.`, walk);
  }
  if (!asFolder) return undefined;
  if (!chain.some((link) => isWithin(link, target.path))) return { type: "start", target, seenAs, chain };
  return refusal("passed-over", path, "This link leads back to a folder that holds it, and is not followed.", walk);
}

async function visitEntry(
  { type, id }: Omit<TreeEntry, "name">,
  place: Place,
  before: Visit | undefined,
  walk: Walk,
): Promise<Visit> {
  if (type === "link") return { id: undefined, finds: [], links: [place] };
  if (id !== undefined && before?.id === id) return before;
  if (type === "submodule") {
    return { id, finds: [refusal("unreadable-file", place.path, `This folder ${SUBMODULE}. Exclude it.`, walk)] };
  }
  try {
    await walk.pause();
    if (type === "folder") return await visitFolder(id, place, before, walk);
    const bytes = await walk.repository.read(place.path);
    const loaded = await loadFile(bytes, walk.repository.show(place.path), walk.pause);
    return { id, finds: [{ type, path: place.path, loaded }] };
  } catch (error) {
    return { id: undefined, finds: [{ type: "file", path: place.path, loaded: onlyProblems(problemOf(error)) }] };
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
  if (type) return { id, finds: [{ type, path: folder.path }] };
  const children = new Map<string, Visit>();
  for (const entry of entries) {
    const known = before?.children?.get(entry.name);
    if (known?.id !== undefined && known.id === entry.id && entry.type !== "link") {
      children.set(entry.name, known);
      continue;
    }
    const place = { path: childOf(folder.path, entry.name), seenAs: childOf(folder.seenAs, entry.name) };
    if (isWanted(entry, place, walk.selection)) children.set(entry.name, await visitEntry(entry, place, known, walk));
  }
  const visits = [...children.values()];
  const [finds, links] = [concatenate(visits, (each) => each.finds), concatenate(visits, (each) => each.links ?? [])];
  return { id, children, finds, links };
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

function isWanted({ name, type }: TreeEntry, { seenAs }: Place, selection: Selection): boolean {
  // macOS's resource forks and Emacs's locks bear the name of the file that they belong to.
  if (name.startsWith("._") || name.startsWith(".#")) return false;
  if (type === "file") return isManifestName(name) && selection.takesFile(seenAs);
  return type === "link" || (!name.startsWith(".") && selection.entersFolder(seenAs));
}

function refusal(rule: ReadingRuleName, path: string, message: string, { repository }: Walk): ReadFile {
  return { type: "file", path, loaded: onlyProblems(readingProblem(rule, startOf(repository.show(path)), message)) };
}
