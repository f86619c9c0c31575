import { posix } from "node:path";
import type { Yield } from "../../lib/event-loop.ts";
import { type FieldPath, type Fields, isFields, textAt, valueAt } from "../../lib/fields.ts";
import type { SourcePlace } from "../../model/manifest.ts";
import { startOf } from "../../model/reading-rules.ts";
import type { YamlDocument } from "../../yaml/read.ts";
import { writeYamlDocuments } from "../../yaml/write.ts";
import { childOf, type Found, isWithin, type TreeReader } from "../files/tree-reader.ts";
import { KUSTOMIZATION_NAMES } from "../files/walk.ts";
import { buildError, errorAt, readYamlInput, yamlInput } from "./inputs.ts";

export interface Kustomization extends YamlDocument {
  readonly found: Found;
  /** Its references to folders are rewritten to their real paths, since the copy has no links. */
  readonly value: Fields;
}

/** Everything that a kustomization reads. All of it is inside the repository. */
export interface KustomizeInputs {
  /** The key is the folder. */
  readonly kustomizations: Map<string, Kustomization>;
  /** The key is the path at which kustomize looks for the file. */
  readonly files: Map<string, { readonly found: Found; readonly role: Role }>;
}

interface Search extends KustomizeInputs {
  readonly repository: TreeReader;
  readonly yieldOrAbort: Yield;
  readonly entered: Set<string>;
  /** The folders that lead here. */
  readonly chain: readonly string[];
  /** Within plug-in configurations, the folder of the kustomization that runs them. Their paths are relative to it. */
  readonly pluginRoot?: string;
}

/** Any other field could edit the paths in a plug-in's configuration after they were checked. */
const PLUGIN_FOLDER_FIELDS = ["apiversion", "kind", "metadata", "resources"];

export async function kustomizeInputs(
  repository: TreeReader,
  folder: string,
  yieldOrAbort: Yield,
): Promise<KustomizeInputs> {
  const inputs: KustomizeInputs = { kustomizations: new Map(), files: new Map() };
  const search = { ...inputs, repository, yieldOrAbort, entered: new Set<string>(), chain: [] };
  await enter(folder, () => startOf(repository.show(folder)), search);
  return inputs;
}

async function enter(folder: string, from: () => SourcePlace, outer: Search): Promise<void> {
  if (outer.chain.includes(folder)) throw buildError(from(), "This leads back to a kustomization that includes it.");
  const key = JSON.stringify([folder, outer.pluginRoot]);
  if (outer.entered.has(key)) return;
  outer.entered.add(key);
  const search = { ...outer, chain: [...outer.chain, folder] };
  const kustomization = await readKustomization(folder, from, search.repository);
  search.kustomizations.set(folder, kustomization);
  for (const field of Object.keys(kustomization.value)) {
    const place = (): SourcePlace => kustomization.locate([field], "key");
    if (foldKey(field).startsWith("helmchart")) {
      throw buildError(place(), "Charts are not built within a kustomization. Give the chart a folder of its own.");
    }
    if (search.pluginRoot !== undefined && !PLUGIN_FOLDER_FIELDS.includes(foldKey(field))) {
      throw buildError(place(), 'A kustomization of generators or transformers may only list "resources".');
    }
  }
  for (const reference of referencesIn(kustomization.value, IN_KUSTOMIZATION)) {
    await follow(reference, kustomization, folder, search);
  }
}

async function readKustomization(
  folder: string,
  from: () => SourcePlace,
  repository: TreeReader,
): Promise<Kustomization> {
  const [name, second] = (await repository.list(folder)).filter((entry) => KUSTOMIZATION_NAMES.includes(entry.name));
  if (!name) throw buildError(from(), `The folder "${repository.show(folder)}" has no kustomization.yaml.`);
  const start = startOf(repository.show(childOf(folder, name.name)));
  if (second) throw buildError(start, `There is also a ${second.name} in this folder. Keep one.`);
  const found = await repository.find(folder, name.name);
  if (found.type !== "file") throw buildError(start, `This ${found.type === "none" ? found.why : "is a folder"}.`);
  const { documents, repeatedKeys } = await readYamlInput(repository, found.path);
  if (repeatedKeys[0]) throw errorAt(repeatedKeys[0], "build-failed");
  const [document, extra] = documents;
  if (!document || extra || !isFields(document.value)) throw buildError(start, "A kustomization must be one map.");
  return { ...document, value: document.value, found };
}

async function follow(reference: Reference, document: YamlDocument, folder: string, search: Search): Promise<void> {
  const { path, target } = reference;
  const role = search.pluginRoot !== undefined && reference.role === "objects" ? "plugins" : reference.role;
  // A URL may hold a token.
  const place = (): SourcePlace => ({ ...document.locate(path), ...(isRemote(target) && { excerpt: undefined }) });
  await search.yieldOrAbort();
  if (isRemote(target)) throw buildError(place(), "Remote files and bases are not fetched. Commit a copy instead.");
  if (isInline(reference)) {
    if (role !== "plugins") return;
    const { documents } = yamlInput(Buffer.from(target), place().file);
    rewrite(document, path, writeYamlDocuments(documents.map(({ value }) => value)));
    const plugins = documents.map((plugin) => ({ ...plugin, locate: place }));
    return followPlugins(plugins, folder, search);
  }
  const found = await search.repository.find(folder, target);
  if (found.type === "none") throw buildError(place(), `"${target}" ${found.why}.${remoteHint(target)}`);
  if (found.type === "file") return addFile(found, { target, role }, place, folder, search);
  if (role === "patch" || role === "data") throw buildError(place(), `"${target}" is a folder, and must be a file.`);
  rewrite(document, path, `./${posix.relative(`/${folder}`, `/${found.path}`)}`);
  return enter(found.path, place, {
    ...search,
    pluginRoot: role === "plugins" ? (search.pluginRoot ?? folder) : undefined,
  });
}

function rewrite({ value }: YamlDocument, item: FieldPath, text: string): void {
  (valueAt(value, ...item.slice(0, -1)) as string[])[Number(item.at(-1))] = text;
}

function remoteHint(target: string): string {
  return /^[\w-]+(\.[\w-]+)+[/:]/.test(target) ? " Remote bases are not fetched. Commit a copy instead." : "";
}

async function addFile(
  found: Found,
  { target, role }: Omit<Reference, "path">,
  place: () => SourcePlace,
  folder: string,
  search: Search,
): Promise<void> {
  const path = posix.join(folder, target);
  if (!isWithin(path, folder) || path.startsWith("../")) {
    throw buildError(
      place(),
      `kustomize reads no file outside the kustomization's folder. Make "${target}" part of a base.`,
    );
  }
  // kustomize resolves ".." lexically, so after a link it would open another file than the one checked here.
  const opened = await search.repository.find(folder, posix.normalize(target));
  if (opened.type === "none" || opened.path !== found.path) {
    throw buildError(place(), `"${target}" has ".." after a link.`);
  }
  if (role === "plugins" || !search.files.has(path)) search.files.set(path, { found, role });
  if (role !== "plugins") return;
  const { documents } = await readYamlInput(search.repository, found.path);
  await followPlugins(documents, folder, search);
}

async function followPlugins(documents: readonly YamlDocument[], folder: string, search: Search): Promise<void> {
  const home = search.pluginRoot ?? folder;
  for (const document of documents) {
    const kind = textAt(document.value, "kind") ?? "";
    if (textAt(document.value, "apiVersion") !== "builtin" || /^Helm|List$/.test(kind)) {
      throw buildError(
        document.locate([]),
        "Plug-ins are not run: only kustomize's own generators and transformers are.",
      );
    }
    for (const reference of referencesIn(document.value, IN_PLUGIN)) await follow(reference, document, home, search);
  }
}

/** `objects` and `plugins` are YAML files or folders with a kustomization; `patch` is YAML; `data` is anything. */
type Role = "objects" | "plugins" | "patch" | "data";

interface Reference {
  readonly path: FieldPath;
  readonly target: string;
  readonly role: Role;
}

type Places = readonly (readonly [pattern: string, role: Role])[];

const IN_KUSTOMIZATION: Places = [
  ["resources.*", "objects"],
  ["bases.*", "objects"],
  ["components.*", "objects"],
  ["generators.*", "plugins"],
  ["transformers.*", "plugins"],
  ["validators.*", "plugins"],
  ["patches.*", "patch"],
  ["patches.*.path", "patch"],
  ["patchesjson6902.*.path", "patch"],
  ["patchesstrategicmerge.*", "patch"],
  ["replacements.*.path", "patch"],
  ["configurations.*", "patch"],
  ["crds.*", "data"],
  ["openapi.path", "data"],
  ...["configmapgenerator", "secretgenerator"].flatMap(
    (generator): Places => ["files.*", "envs.*", "env"].map((field) => [`${generator}.*.${field}`, "data"]),
  ),
];

/** These are the paths in the configuration of a built-in generator or transformer. */
const IN_PLUGIN: Places = [
  ["path", "patch"],
  ["paths.*", "patch"],
  ["replacements.*.path", "patch"],
  ["targetfilepath", "patch"],
  ["files.*", "data"],
  ["envs.*", "data"],
  ["env", "data"],
];

/** Returns every file or folder that kustomize would open for a kustomization or a plug-in's configuration. */
function referencesIn(value: unknown, places: Places): Reference[] {
  return places.flatMap(([pattern, role]) =>
    textsAt(value, pattern.split("."), []).map(({ path, text }) => ({
      path,
      role,
      target: pattern.endsWith("files.*") ? text.slice(text.indexOf("=") + 1) : text,
    })),
  );
}

/** Go matches field names in any case, and takes "ſ" for "s". */
function foldKey(key: string): string {
  return key.toUpperCase().toLowerCase();
}

function textsAt(value: unknown, [step, ...rest]: string[], path: FieldPath): { path: FieldPath; text: string }[] {
  if (step === undefined) return typeof value === "string" && value !== "" ? [{ path, text: value }] : [];
  if (step === "*") return Array.isArray(value) ? value.flatMap((item, at) => textsAt(item, rest, [...path, at])) : [];
  const keys = isFields(value) ? Object.entries(value).filter(([key]) => foldKey(key) === step) : [];
  return keys.flatMap(([key, item]) => textsAt(item, rest, [...path, key]));
}

/** A patch or a plug-in's configuration may be written where its file's name would be. */
function isInline({ target, role }: Reference): boolean {
  return (role === "patch" || role === "plugins") && /\n|: |^\s*\{/.test(target);
}

function isRemote(target: string): boolean {
  return /^\s*([a-z][a-z\d+.-]*:(\/|:)|https?:|[\w.-]+@[\w.-]+:)/i.test(target);
}
