import { listAt, textAt } from "../../kube/fields.ts";
import { MAX_FOLDER_LINKS } from "../limits.ts";
import { childOf, type Found, isWithin, type Repository, SUBMODULE } from "../repository.ts";
import { ProblemError, startOf } from "../rules.ts";
import { CHART_NAME } from "../walk.ts";
import type { YamlDocument } from "../yaml/read.ts";
import { readYamlInput } from "./inputs.ts";

export interface Chart {
  readonly definition: YamlDocument;
  /** By path within the chart. A dependency elsewhere in the repository is among them, under `charts/`. */
  readonly files: ReadonlyMap<string, Found>;
  readonly dependencies: readonly string[];
}

interface Search {
  readonly repository: Repository;
  readonly files: Map<string, Found>;
  readonly dependencies: string[];
  readonly budget: { detours: number };
  /** The links and dependencies that lead here. */
  readonly chain: readonly string[];
}

export async function readChart(repository: Repository, folder: string): Promise<Chart> {
  const search: Search = {
    repository,
    files: new Map(),
    dependencies: [],
    budget: { detours: MAX_FOLDER_LINKS },
    chain: [],
  };
  const definition = await addChart(folder, "", search);
  return { definition, files: search.files, dependencies: search.dependencies };
}

async function addChart(folder: string, into: string, search: Search): Promise<YamlDocument> {
  const { repository, files } = search;
  await addFolder(folder, into, search);
  const found = files.get(childOf(into, CHART_NAME));
  const [definition] = found ? (await readYamlInput(repository, found.path)).documents : [];
  if (!definition) throw refusal(childOf(folder, CHART_NAME), "This is missing or empty.", search);
  for (const [index, dependency] of listAt(definition.value, "dependencies").entries()) {
    const [name = "", source = ""] = [textAt(dependency, "name"), textAt(dependency, "repository")];
    const home = childOf(into, `charts/${name}`);
    if (!source.startsWith("file://") || !/^\w[\w.-]*$/.test(name) || isVendored(home, files)) continue;
    const target = await repository.find(folder, source.slice("file://".length));
    if (target.type !== "folder") {
      const message = `The dependency "${name}" ${target.type === "none" ? target.why : "is no folder"}.`;
      throw new ProblemError("build-failed", definition.locate(["dependencies", index, "repository"]), message);
    }
    search.dependencies.push(target.path);
    await addChart(target.path, home, detour(childOf(folder, CHART_NAME), target, search));
  }
  return definition;
}

function isVendored(home: string, files: ReadonlyMap<string, Found>): boolean {
  return [...files.keys()].some((path) => path.startsWith(home) && /^(\/|-v?\d.*\.tgz$)/.test(path.slice(home.length)));
}

async function addFolder(folder: string, into: string, search: Search): Promise<void> {
  for (const { name, type } of await search.repository.list(folder)) {
    const [path, copy] = [childOf(folder, name), childOf(into, name)];
    if (name.startsWith(".") && type !== "file" && into === "") continue;
    if (type === "submodule") throw refusal(path, `This folder of a chart ${SUBMODULE}.`, search);
    const found = await search.repository.find(folder, name);
    if (found.type === "none") throw refusal(path, `The target of this link ${found.why}.`, search);
    if (found.type === "file") search.files.set(copy, found);
    else await addFolder(found.path, copy, type === "link" ? detour(path, found, search) : search);
  }
}

function detour(from: string, target: Found, search: Search): Search {
  const chain = [...search.chain, from];
  if (chain.some((path) => isWithin(path, target.path)) || search.budget.detours-- === 0) {
    throw refusal(from, `This leads back into the chart, or past the limit of ${MAX_FOLDER_LINKS} links.`, search);
  }
  return { ...search, chain };
}

function refusal(path: string, message: string, { repository }: Search): ProblemError {
  return new ProblemError("build-failed", startOf(repository.show(path)), message);
}
