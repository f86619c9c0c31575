import { posix } from "node:path";
import type { Yield } from "../../lib/event-loop.ts";
import { type FieldPath, fieldsAt, isFields, listAt, textAt, valueAt } from "../../lib/fields.ts";
import type { Loaded, Locate } from "../../model/manifest.ts";
import { ProblemError, readingProblem, startOf } from "../../model/reading-rules.ts";
import { readYaml, readYamlInSteps, type YamlDocument } from "../../yaml/read.ts";
import { writeYaml, writeYamlDocuments } from "../../yaml/write.ts";
import { joinLoaded, objectsOf } from "../files/objects.ts";
import { identityErrors } from "../files/shape.ts";
import { childOf, type TreeReader } from "../files/tree-reader.ts";
import { buildError, errorAt, readInput, type YamlInput, yamlInput } from "./inputs.ts";
import { type Kustomization, type KustomizeInputs, kustomizeInputs } from "./kustomize-inputs.ts";
import type { BuildContext, FolderToBuild, Recipe, Scratch } from "./recipe.ts";
import { leavesOf, runTool, safeMessage } from "./tool.ts";

const ORIGIN = "config.kubernetes.io/origin";
const COPY = "repository";

interface Build extends KustomizeInputs {
  readonly repository: TreeReader;
  readonly folder: string;
  readonly top: Kustomization;
}

/** The objects in each file, by its path in the copy. */
type Originals = ReadonlyMap<string, readonly Original[]>;

export async function kustomizeRecipe({ repository, path }: FolderToBuild, context: BuildContext): Promise<Recipe> {
  const inputs = await kustomizeInputs(repository, path, context.yieldOrAbort);
  const { kustomizations, files } = inputs;
  const build = { ...inputs, repository, folder: path, top: kustomizations.get(path) as Kustomization };
  const isComponent = build.top.value.kind === "Component";
  return {
    inputs: [...kustomizations.values(), ...files.values()].map(({ found }) => found),
    settings: [...kustomizations.keys(), ...files.keys()],
    uses: isComponent ? [] : [...kustomizations.keys()].filter((folder) => folder !== path),
    run: async (scratch) => (isComponent ? unusedComponent(build) : run(build, scratch, context)),
  };
}

function unusedComponent({ top }: Build): Loaded {
  const message = "No kustomization of the app uses this component, so it is not deployed.";
  return { manifests: [], problems: [readingProblem("passed-over", top.locate(["kind"]), message)] };
}

async function run(build: Build, scratch: Scratch, { signal, yieldOrAbort }: BuildContext): Promise<Loaded> {
  const inputs = await copy(build, scratch, yieldOrAbort);
  const ofObjects = [...inputs].filter(([path]) => build.files.get(path)?.role === "objects");
  const originals: Originals = new Map(ofObjects.map(([path, input]) => [path, originalsIn(input)]));
  const repeatedKeys = [...inputs.values()].flatMap((input) => input.repeatedKeys);
  const target = `./${childOf(COPY, build.folder)}`;
  const commands = [
    ["kustomize", "build", target],
    ["kubectl", "kustomize", target],
  ] as const;
  const result = await runTool(commands, { folder: scratch.folder, signal });
  const file = build.repository.show(build.top.found.path);
  if ("failure" in result) {
    for (const original of [...originals.values()].flat()) refuseUnnamed(original);
    if (repeatedKeys[0]) throw errorAt(repeatedKeys[0], "build-failed");
    const kustomizations = [...build.kustomizations.values()].map(({ value }) => value);
    const secrets = [...kustomizations, ...[...inputs.values()].flatMap(valuesOf)].flatMap(secretsIn);
    const stderr = result.failure.replace(copiedPaths(scratch), (_, path = "") => build.repository.show(path));
    throw buildError(startOf(file), `kustomize failed: ${safeMessage(stderr, secrets)}`);
  }
  const parts: Loaded[] = [{ manifests: [], problems: repeatedKeys }];
  for (const document of await documentsOf(result.output, file, yieldOrAbort)) {
    const traced = trace(document, build, originals);
    parts.push(objectsOf(traced, traced.file));
    await yieldOrAbort();
  }
  return joinLoaded(parts);
}

async function documentsOf(output: string, file: string, yieldOrAbort: Yield): Promise<YamlDocument[]> {
  const all: YamlDocument[] = [];
  for (const { documents, problems } of readYamlInSteps(output, file)) {
    if (problems[0]) throw buildError(startOf(file), `In what was built from this: ${problems[0].message}`);
    all.push(...documents);
    await yieldOrAbort();
  }
  return all;
}

/** kustomize says that an object lacks a kind or a name, but not where it is. */
function refuseUnnamed({ value, locate, prefix }: Original): void {
  const [problem] = isFields(value) ? identityErrors(value) : [];
  if (problem)
    throw new ProblemError("invalid-manifest", locate([...prefix, ...problem.path], problem.part), problem.message);
}

function copiedPaths({ folder }: Scratch): RegExp {
  return new RegExp(`${folder.replace(/\W/g, "\\$&")}/${COPY}(?:/([^\\s'":]*))?`, "g");
}

/** Files that name other files are rewritten from their checked value, so no parser difference can hide a name. */
async function copy(build: Build, scratch: Scratch, yieldOrAbort: Yield): Promise<ReadonlyMap<string, YamlInput>> {
  const inputs = new Map<string, YamlInput>();
  for (const [path, { found, role }] of build.files) {
    const bytes = await readInput(build.repository, found.path);
    const input = role === "data" ? undefined : yamlInput(bytes, build.repository.show(found.path));
    if (input) inputs.set(path, input);
    const text = input && role === "plugins" ? writeYamlDocuments(valuesOf(input)) : input?.text;
    await scratch.write(childOf(COPY, path), text ?? bytes);
    await yieldOrAbort();
  }
  for (const [folder, { value }] of build.kustomizations) {
    const buildMetadata = [...new Set([...listAt(value, "buildMetadata"), "originAnnotations"])];
    const text = writeYaml(folder === build.folder ? { ...value, buildMetadata } : value);
    await scratch.write(posix.join(COPY, folder, "kustomization.yaml"), text);
  }
  return inputs;
}

function valuesOf({ documents }: YamlInput): unknown[] {
  return documents.map(({ value }) => value);
}

function secretsIn(value: unknown): string[] {
  const literals = [value, ...listAt(value, "secretGenerator")].flatMap((holder) =>
    leavesOf(valueAt(holder, "literals")),
  );
  const data = textAt(value, "kind") === "Secret" ? [valueAt(value, "data"), valueAt(value, "stringData")] : [];
  const items = listAt(value, "items").flatMap(secretsIn);
  return [...literals.map((literal) => literal.slice(literal.indexOf("=") + 1)), ...leavesOf(data), ...items];
}

/** Removes kustomize's origin annotation, and uses it to locate the object's source. */
function trace({ value }: YamlDocument, build: Build, originals: Originals): YamlDocument & { file: string } {
  const metadata: Record<string, unknown> = fieldsAt(value, "metadata");
  const annotations: Record<string, unknown> = fieldsAt(metadata, "annotations");
  const origin = readYaml(textAt(annotations, ORIGIN) ?? "", ORIGIN).documents[0]?.value;
  if (!listAt(build.top.value, "buildMetadata").includes("originAnnotations")) {
    delete annotations[ORIGIN];
    if (Object.keys(annotations).length === 0) delete metadata.annotations;
  }
  const path = posix.join(build.folder, textAt(origin, "path") ?? textAt(origin, "configuredIn") ?? "");
  const owner = build.kustomizations.get(posix.dirname(path).replace(/^\.$/, "")) ?? build.top;
  const candidates = originals.get(path) ?? generatorsOf(owner, build.repository);
  const fallback = { file: build.repository.show(owner.found.path), locate: owner.locate };
  return { value, problems: [], ...sourceLocator(value, candidates, fallback) };
}

function generatorsOf({ value, locate, found }: Kustomization, repository: TreeReader): Original[] {
  return Object.entries({ ConfigMap: "configMapGenerator", Secret: "secretGenerator" }).flatMap(([kind, field]) =>
    listAt(value, field).map((generator, index) => ({
      value: { kind, metadata: { name: textAt(generator, "name") } },
      file: repository.show(found.path),
      locate,
      prefix: [field, index],
    })),
  );
}

/** An object as the user wrote it, before kustomize renamed and patched it. */
interface Original {
  readonly value: unknown;
  readonly file: string;
  readonly locate: Locate;
  /** The object's path within its document. */
  readonly prefix: FieldPath;
}

type Source = Pick<Original, "file" | "locate">;

/** For each list that a patch reordered, the original index of each item, or -1 if the patch added it. */
type Reorderings = Map<string, readonly number[]>;

function originalsIn({ file, documents }: YamlInput): Original[] {
  return documents.flatMap(({ value, locate }) =>
    textAt(value, "kind")?.endsWith("List") && valueAt(value, "items")
      ? listAt(value, "items").map((item, index): Original => ({ value: item, file, locate, prefix: ["items", index] }))
      : { value, file, locate, prefix: [] },
  );
}

/** Finds a built object's source by its kind, and then by the longest name that its own name contains. */
function sourceLocator(built: unknown, candidates: readonly Original[], fallback: Source): Source {
  const name = nameOf(built);
  const ofKind = candidates.filter(({ value }) => textAt(value, "kind") === textAt(built, "kind"));
  const named = ofKind.filter(({ value }) => name.includes(nameOf(value)));
  const score = ({ value }: Original): number =>
    2 * nameOf(value).length +
    Number(textAt(value, "metadata", "namespace") === textAt(built, "metadata", "namespace"));
  const original = named.sort((a, b) => score(b) - score(a))[0] ?? ofKind[0];
  if (!original) return { file: fallback.file, locate: translated(fallback.locate, undefined, new Map()) };
  const reorderings: Reorderings = new Map();
  findReorderings(built, original.value, [], reorderings);
  return { file: original.file, locate: translated(original.locate, original.prefix, reorderings) };
}

function nameOf(object: unknown): string {
  return textAt(object, "metadata", "name") ?? "";
}

function findReorderings(built: unknown, original: unknown, path: FieldPath, found: Reorderings): void {
  if (typeof built !== "object" || built === null || original === undefined) return;
  if (!Array.isArray(built)) {
    for (const [key, value] of Object.entries(built))
      findReorderings(value, valueAt(original, key), [...path, key], found);
    return;
  }
  const names = listAt(original).map((item) => textAt(item, "name"));
  const indexes = built.map((item, index) => {
    const name = textAt(item, "name");
    return name === undefined || names[index] === name || names.length === 0 ? index : names.indexOf(name);
  });
  if (indexes.some((from, index) => from !== index)) found.set(JSON.stringify(path), indexes);
  for (const [index, from] of indexes.entries())
    findReorderings(built[index], valueAt(original, from), [...path, index], found);
}

function translated(locate: Locate, prefix: FieldPath | undefined, reorderings: Reorderings): Locate {
  return (path, ...rest) => {
    const before = path.map(
      (step, depth) => reorderings.get(JSON.stringify(path.slice(0, depth)))?.[Number(step)] ?? step,
    );
    return locate(prefix ? [...prefix, ...before] : [], ...rest);
  };
}
