import { gunzipSync } from "node:zlib";
import { listAt, textAt } from "../../lib/fields.ts";
import { MAX_BUILD_BYTES, MAX_FOLDER_LINKS } from "../../model/limits.ts";
import { type ProblemError, startOf } from "../../model/reading-rules.ts";
import type { YamlDocument } from "../../yaml/read.ts";
import { childOf, type Found, isWithin, SUBMODULE, type TreeReader } from "../files/tree-reader.ts";
import { CHART_NAME } from "../files/walk.ts";
import { buildError, readYamlInput } from "./inputs.ts";

export interface Chart {
  readonly definition: YamlDocument;
  /** The files by path within the chart. A dependency from elsewhere in the repository is under `charts/`. */
  readonly files: ReadonlyMap<string, Found>;
  readonly dependencies: readonly string[];
}

interface Search {
  readonly repository: TreeReader;
  readonly files: Map<string, Found>;
  readonly dependencies: string[];
  readonly budget: { links: number };
  /** The links and dependencies that lead here. */
  readonly chain: readonly string[];
}

export async function readChart(repository: TreeReader, folder: string): Promise<Chart> {
  const files = new Map<string, Found>();
  const dependencies: string[] = [];
  const search = { repository, files, dependencies, budget: { links: MAX_FOLDER_LINKS }, chain: [] };
  return { definition: await addChart(folder, "", search), files, dependencies };
}

async function addChart(folder: string, into: string, search: Search): Promise<YamlDocument> {
  const { repository, files } = search;
  await addFolder(folder, into, search);
  const found = files.get(childOf(into, CHART_NAME));
  const [definition] = found ? (await readYamlInput(repository, found.path)).documents : [];
  if (!definition) throw chartError(childOf(folder, CHART_NAME), "This is missing or empty.", search);
  for (const [index, dependency] of listAt(definition.value, "dependencies").entries()) {
    const [name = "", source = ""] = [textAt(dependency, "name"), textAt(dependency, "repository")];
    const home = childOf(into, `charts/${name}`);
    if (!source.startsWith("file://") || !/^\w[\w.-]*$/.test(name) || isVendored(home, files)) continue;
    const target = await repository.find(folder, source.slice("file://".length));
    if (target.type !== "folder") {
      const message = `The dependency "${name}" ${target.type === "none" ? target.why : "is no folder"}.`;
      throw buildError(definition.locate(["dependencies", index, "repository"]), message);
    }
    search.dependencies.push(target.path);
    await addChart(target.path, home, followLink(childOf(folder, CHART_NAME), target, search));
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
    if (type === "submodule") throw chartError(path, `This folder of a chart ${SUBMODULE}.`, search);
    const found = await search.repository.find(folder, name);
    if (found.type === "none") throw chartError(path, `The target of this link ${found.why}.`, search);
    if (found.type === "file") search.files.set(copy, found);
    else await addFolder(found.path, copy, type === "link" ? followLink(path, found, search) : search);
  }
}

function followLink(from: string, target: Found, search: Search): Search {
  const chain = [...search.chain, from];
  if (chain.some((path) => isWithin(path, target.path)) || search.budget.links-- === 0) {
    throw chartError(from, `This leads back into the chart, or past the limit of ${MAX_FOLDER_LINKS} links.`, search);
  }
  return { ...search, chain };
}

function chartError(path: string, message: string, { repository }: Search): ProblemError {
  return buildError(startOf(repository.show(path)), message);
}

const BLOCK = 512;

/** Checks whether this values schema, or one in this archive, could make Helm open a file or a URL. */
export function refersOutside(path: string, bytes: Uint8Array): boolean {
  const content = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  if (path.endsWith("values.schema.json")) return hasOutsideReference(content);
  try {
    return path.endsWith(".tgz") && archiveRefersOutside(content, { bytes: MAX_BUILD_BYTES });
  } catch {
    return true;
  }
}

function hasOutsideReference(content: Buffer): boolean {
  let found = false;
  try {
    JSON.parse(content.toString().replace(/^\ufeff/, ""), (key, value) => {
      if (typeof value !== "string") return value;
      if (/^\$(ref|dynamicRef|recursiveRef)$/.test(key)) found ||= !value.startsWith("#");
      if (key === "$schema")
        found ||= !/^https?:\/\/json-schema\.org\/(draft-0[467]\/|draft\/20(19-09|20-12)\/)?schema#?$/.test(value);
      return value;
    });
  } catch {
    return /\$|\\u/.test(content.toString());
  }
  return found;
}

/** Checks entries by content, because tar has several ways to give a name. Throws if it cannot read the archive. */
function archiveRefersOutside(archive: Buffer, budget: { bytes: number }): boolean {
  const tar = gunzipSync(archive, { maxOutputLength: budget.bytes });
  budget.bytes -= tar.length;
  for (let offset = 0; offset + BLOCK <= tar.length && tar.subarray(offset, offset + BLOCK).some(Boolean); ) {
    const size = Number.parseInt(tar.toString("latin1", offset + 124, offset + 136), 8);
    const type = tar.toString("latin1", offset + 156, offset + 157);
    const content = tar.subarray(offset + BLOCK, offset + BLOCK + size);
    const isPlain =
      "0\0L".includes(type) ||
      (type === "5" && size === 0) ||
      ("xg".includes(type) && !/ size=|sparse/.test(`${content}`));
    if (!(size >= 0) || !isPlain) return true;
    if (content[0] === 0x1f && content[1] === 0x8b && archiveRefersOutside(content, budget)) return true;
    if (/^\s*\{\s*"/.test(content.toString()) && hasOutsideReference(content)) return true;
    offset += BLOCK + Math.ceil(size / BLOCK) * BLOCK;
  }
  return false;
}
