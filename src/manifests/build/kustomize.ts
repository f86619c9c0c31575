import { posix } from "node:path";
import { fieldsAt, listAt, textAt, valueAt } from "../../kube/fields.ts";
import type { Fields } from "../../kube/object.ts";
import type { Loaded } from "../manifest.ts";
import { joinLoaded, objectsOf } from "../objects.ts";
import { childOf, type Repository } from "../repository.ts";
import { ProblemError, readingProblem, startOf } from "../rules.ts";
import { readYaml, type YamlDocument } from "../yaml/read.ts";
import { writeYaml } from "../yaml/write.ts";
import { readInput, yamlInput } from "./inputs.ts";
import { type Kustomization, type KustomizeInputs, kustomizeInputs } from "./kustomize-inputs.ts";
import { type Original, originalsIn, sourceLocator } from "./kustomize-origin.ts";
import { documentsOf } from "./output.ts";
import type { BuildContext, FolderToBuild, Recipe, Scratch } from "./recipe.ts";
import { runTool } from "./tool.ts";
import { leavesOf, safeMessage } from "./tool-message.ts";

const ORIGIN = "config.kubernetes.io/origin";
const COPY = "repository";

interface Build extends KustomizeInputs {
  readonly repository: Repository;
  readonly folder: string;
  readonly top: Kustomization;
}

interface Copied {
  /** The objects in each file, by its path in the copy. */
  readonly originals: ReadonlyMap<string, readonly Original[]>;
  readonly secrets: readonly string[];
}

export async function kustomizeRecipe({ repository, path }: FolderToBuild, context: BuildContext): Promise<Recipe> {
  const inputs = await kustomizeInputs(repository, path, context.pause);
  const { kustomizations, files } = inputs;
  const build = { ...inputs, repository, folder: path, top: kustomizations.get(path) as Kustomization };
  return {
    inputs: [...kustomizations.values(), ...files.values()].map(({ found }) => found),
    settings: [...kustomizations.keys(), ...files.keys()],
    uses: [...kustomizations.keys()].filter((folder) => folder !== path),
    run: async (scratch) =>
      build.top.value.kind === "Component" ? unusedComponent(build) : run(build, scratch, context),
  };
}

function unusedComponent({ top }: Build): Loaded {
  const message = "No kustomization of the app uses this component, so it is not deployed.";
  return { manifests: [], problems: [readingProblem("passed-over", top.locate(["kind"]), message)] };
}

async function run(build: Build, scratch: Scratch, { signal, pause }: BuildContext): Promise<Loaded> {
  const { originals, secrets } = await copy(build, scratch, pause);
  const target = `./${childOf(COPY, build.folder)}`;
  const commands = [
    ["kustomize", "build", target],
    ["kubectl", "kustomize", target],
  ] as const;
  const result = await runTool(commands, { folder: scratch.folder, signal });
  const file = build.repository.show(build.top.found.path);
  if ("failure" in result) {
    const said = result.failure.replace(copiedPaths(scratch), (_, path = "") => build.repository.show(path));
    throw new ProblemError("build-failed", startOf(file), `kustomize failed: ${safeMessage(said, secrets)}`);
  }
  const parts: Loaded[] = [];
  for (const document of await documentsOf(result.output, file, pause)) {
    const traced = trace(document, build, originals);
    parts.push(objectsOf(traced, traced.file));
    await pause();
  }
  return joinLoaded(parts);
}

function copiedPaths({ folder }: Scratch): RegExp {
  return new RegExp(`${folder.replace(/\W/g, "\\$&")}/${COPY}(?:/([^\\s'":]*))?`, "g");
}

async function copy(build: Build, scratch: Scratch, pause: BuildContext["pause"]): Promise<Copied> {
  const originals = new Map<string, readonly Original[]>();
  const secrets: string[][] = [];
  for (const [path, { found, role }] of build.files) {
    const bytes = await readInput(build.repository, found.path);
    const input = role === "data" ? undefined : yamlInput(bytes, build.repository.show(found.path));
    const documents = input?.documents ?? [];
    if (input && role === "objects") originals.set(path, originalsIn(input));
    secrets.push(documents.flatMap(({ value }) => secretsIn(value)));
    await scratch.write(childOf(COPY, path), input?.text ?? bytes);
    await pause();
  }
  for (const [folder, { value }] of build.kustomizations) {
    const buildMetadata = [...new Set([...listAt(value, "buildMetadata"), "originAnnotations"])];
    secrets.push(secretsIn(value));
    // Written from what was vetted, so that no difference between two parsers can hide a reference.
    const text = writeYaml(folder === build.folder ? { ...value, buildMetadata } : value);
    await scratch.write(posix.join(COPY, folder, "kustomization.yaml"), text);
  }
  return { originals, secrets: secrets.flat() };
}

function secretsIn(value: unknown): string[] {
  const literals = [value, ...listAt(value, "secretGenerator")].flatMap((holder) =>
    leavesOf(valueAt(holder, "literals")),
  );
  const data = textAt(value, "kind") === "Secret" ? [valueAt(value, "data"), valueAt(value, "stringData")] : [];
  const items = listAt(value, "items").flatMap(secretsIn);
  return [...literals.map((literal) => literal.slice(literal.indexOf("=") + 1)), ...leavesOf(data), ...items];
}

/** Takes off the note of where an object came from, and points its problems there. */
function trace({ value }: YamlDocument, build: Build, originals: Copied["originals"]): YamlDocument & { file: string } {
  const annotations = fieldsAt(value, "metadata", "annotations") as Record<string, unknown>;
  const origin = readYaml(textAt(annotations, ORIGIN) ?? "", ORIGIN).documents[0]?.value;
  if (!listAt(build.top.value, "buildMetadata").includes("originAnnotations")) {
    delete annotations[ORIGIN];
    if (Object.keys(annotations).length === 0)
      delete (fieldsAt(value, "metadata") as Record<string, unknown>).annotations;
  }
  const path = posix.join(build.folder, textAt(origin, "path") ?? textAt(origin, "configuredIn") ?? "");
  const maker = build.kustomizations.get(posix.dirname(path).replace(/^\.$/, "")) ?? build.top;
  const candidates = originals.get(path) ?? generatorsOf(maker, build.repository);
  const fallback = { file: build.repository.show(maker.found.path), locate: maker.locate };
  return { value, problems: [], ...sourceLocator(value as Fields, candidates, fallback) };
}

function generatorsOf({ value, locate, found }: Kustomization, repository: Repository): Original[] {
  return Object.entries({ ConfigMap: "configMapGenerator", Secret: "secretGenerator" }).flatMap(([kind, field]) =>
    listAt(value, field).map((generator, index) => ({
      value: { kind, metadata: { name: textAt(generator, "name") } },
      file: repository.show(found.path),
      locate,
      prefix: [field, index],
    })),
  );
}
