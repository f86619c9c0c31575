import { hash } from "node:crypto";
import type { Yield } from "../../lib/event-loop.ts";
import { listAt, textAt } from "../../lib/fields.ts";
import { HELM_HOOK, hookOf } from "../../model/hooks.ts";
import type { Loaded, Locate, Manifest, ManifestProblem, SourcePlace } from "../../model/manifest.ts";
import type { Problem } from "../../model/problem.ts";
import { readingProblem, startOf } from "../../model/reading-rules.ts";
import { decodeText } from "../../yaml/decode.ts";
import { isQuotable } from "../../yaml/locate.ts";
import { readYaml } from "../../yaml/read.ts";
import { joinLoaded, objectsOf } from "../files/objects.ts";
import { childOf, type TreeReader } from "../files/tree-reader.ts";
import { CHART_NAME } from "../files/walk.ts";
import { type Chart, readChart, refersOutside } from "./chart-files.ts";
import { mayGenerate, withGeneratedValues } from "./generated-values.ts";
import { buildError, readInput, yamlInput } from "./inputs.ts";
import type { BuildContext, FolderToBuild, Recipe, Scratch } from "./recipe.ts";
import { leavesOf, runTool, safeMessage } from "./tool.ts";

const COPY = "chart";

interface Copied {
  /** The templates by path within the chart. */
  readonly templates: ReadonlyMap<string, Template>;
  readonly valuesFlags: readonly string[];
  readonly secrets: readonly string[];
  readonly isRandom: boolean;
  readonly problems: readonly Problem[];
}

export async function chartRecipe({ repository, path }: FolderToBuild, context: BuildContext): Promise<Recipe> {
  const chart = await readChart(repository, path);
  const { helm, values } = context;
  const digests = values.map(({ bytes }) => hash("sha256", bytes, "hex"));
  const isLibrary = textAt(chart.definition.value, "type") === "library";
  return {
    inputs: [...chart.files.values()],
    settings: [[...chart.files.keys()], helm.releaseName, helm.namespace, digests],
    uses: chart.dependencies,
    run: async (scratch) => (isLibrary ? { manifests: [], problems: [] } : run(chart, repository, scratch, context)),
  };
}

async function run(chart: Chart, repository: TreeReader, scratch: Scratch, context: BuildContext): Promise<Loaded> {
  const { templates, valuesFlags, secrets, isRandom, problems } = await copy(chart, repository, scratch, context);
  const { releaseName = "release-name", namespace = "default" } = context.helm;
  const flags = [`--namespace=${namespace}`, "--include-crds", "--skip-tests", ...valuesFlags];
  if (problems.some(({ rule }) => rule === "helm-schema")) flags.push("--skip-schema-validation");
  const command = ["helm", "template", ...flags, "--", releaseName, `./${COPY}`] as const;
  const whole = { file: repository.show(chart.files.get(CHART_NAME)?.path ?? ""), text: "" };
  const templateAt = (path: string): Template => templates.get(path) ?? templates.get(unaliased(path, chart)) ?? whole;
  const render = async (): Promise<Loaded> => {
    const result = await runTool([command], { folder: scratch.folder, signal: context.signal });
    if (!("failure" in result)) return helmObjects(result.output, templateAt, context.yieldOrAbort);
    const advice = result.failure.includes("missing in charts/") ? " Dependencies are not fetched: commit them." : "";
    const message = `helm failed: ${safeMessage(result.failure, secrets)}${advice}`;
    throw buildError(placeOfFailure(result.failure, templateAt), message);
  };
  const rendered = await render();
  return joinLoaded([{ manifests: [], problems }, isRandom ? withGeneratedValues(rendered, await render()) : rendered]);
}

async function copy(chart: Chart, repository: TreeReader, scratch: Scratch, context: BuildContext): Promise<Copied> {
  const templates = new Map<string, Template>();
  const secrets: string[][] = [];
  const problems: Problem[] = [];
  let isRandom = context.values.some(({ file, bytes }) => mayGenerate(file, bytes));
  const valuesText = (bytes: Uint8Array, file: string): string => {
    const { text, documents, repeatedKeys } = yamlInput(bytes, file);
    for (const problem of repeatedKeys) problems.push(problem);
    secrets.push(documents.flatMap(({ value }) => leavesOf(value)));
    return text;
  };
  for (const [path, found] of chart.files) {
    const [bytes, file] = [await readInput(repository, found.path), repository.show(found.path)];
    let text: string | undefined;
    if (/^(charts\/[^/]+\/)*(values|Chart)\.yaml$/.test(path)) {
      text = path.endsWith(CHART_NAME) ? yamlInput(bytes, file).text : valuesText(bytes, file);
    } else if (/^(charts\/[^/]+\/)*(templates|crds)\/(.*\/)?[^./][^/]*\.(ya?ml|json|tpl)$/i.test(path)) {
      text = decodeText(bytes, file);
      templates.set(path, { file, text });
    } else if (refersOutside(path, bytes)) {
      const message = "A values schema here refers to a file or URL, so values are not checked against any schema.";
      problems.push(readingProblem("helm-schema", startOf(file), message));
    }
    isRandom ||= mayGenerate(path, text === undefined ? bytes : Buffer.from(text));
    await scratch.write(childOf(COPY, path), text ?? bytes);
    await context.yieldOrAbort();
  }
  const valuesFlags: string[] = [];
  for (const [index, { bytes, file }] of context.values.entries()) {
    await scratch.write(`values-${index}.yaml`, valuesText(bytes, file));
    valuesFlags.push(`--values=values-${index}.yaml`);
  }
  return { templates, valuesFlags, secrets: secrets.flat(), isRandom, problems };
}

/** Helm prints a subchart's templates under its alias. */
function unaliased(path: string, { definition }: Chart): string {
  return path.replace(/(?<=^charts\/)[^/]+/, (alias) => {
    const dependency = listAt(definition.value, "dependencies").find((entry) => textAt(entry, "alias") === alias);
    return textAt(dependency, "name") ?? alias;
  });
}

function placeOfFailure(errors: string, templateAt: (path: string) => Template): SourcePlace {
  const [, path = "", line = "1", column = "0"] =
    /[\w.-]+\/((?:charts\/|templates\/)[^\s:)"]+)(?::(\d+))?(?::(\d+))?/.exec(errors.slice(0, 10_000)) ?? [];
  const { file, text } = templateAt(path);
  return text === "" ? startOf(file) : { file, line: Number(line), column: Number(column) + 1 };
}

interface Template {
  readonly file: string;
  readonly text: string;
}

/** Parses Helm's output, where each document is headed by the chart's name and the template's path. */
async function helmObjects(
  output: string,
  templateAt: (path: string) => Template,
  yieldOrAbort: Yield,
): Promise<Loaded> {
  const parts: Loaded[] = [];
  // Paths and texts alternate. The text before the first heading has no path.
  const sections = ["", ...output.split(/^---\n# Source: [^/\n]*\/(.*)\n/m)];
  for (let index = 0; index < sections.length; index += 2) {
    parts.push(readSection(sections[index + 1] ?? "", templateAt(sections[index] ?? "")));
    await yieldOrAbort();
  }
  return withoutUnusedHooks(joinLoaded(parts));
}

function readSection(printed: string, { file, text }: Template): Loaded {
  const toTemplate = placeMapper(Buffer.from(printed), text);
  const move = ({ excerpt, ...problem }: ManifestProblem): ManifestProblem => ({
    ...problem,
    ...toTemplate({ ...problem, excerpt }),
  });
  const { documents, problems } = readYaml(printed, file);
  const parts = documents.map((document) =>
    objectsOf(
      { ...document, locate: mapLocate(document.locate, toTemplate), problems: document.problems.map(move) },
      file,
    ),
  );
  return joinLoaded([{ manifests: [], problems: problems.map(move) }, ...parts]);
}

// A manifest retains these closures, so they are made where they capture nothing else.

function placeMapper(printed: Buffer, template: string): (place: SourcePlace) => SourcePlace {
  return (place) => templatePlace(place, printed.toString(), template);
}

function mapLocate(locate: Locate, move: (place: SourcePlace) => SourcePlace): Locate {
  return (...what) => move(locate(...what));
}

/** Keeps install and upgrade hooks as part of the app, and drops the rest, because there is no release to run them. */
function withoutUnusedHooks({ manifests, problems }: Loaded): Loaded {
  const unused = new Set<Manifest | undefined>();
  const warnings = manifests.flatMap((manifest): ManifestProblem[] => {
    const hook = hookOf(manifest.object);
    if (hook?.annotation !== HELM_HOOK) return [];
    const warn = (message: string): ManifestProblem =>
      readingProblem("helm-hook", manifest.locate(["metadata", "annotations", HELM_HOOK]), message);
    if (hook.belongsToSync) {
      const message = "This hook is applied as an ordinary object. Order it with a change rule or a sync wave.";
      return [{ ...warn(message), manifest }];
    }
    unused.add(manifest);
    return hook.events.every((event) => event.startsWith("test"))
      ? []
      : [warn("Delete and rollback hooks are never run.")];
  });
  return {
    manifests: manifests.filter((manifest) => !unused.has(manifest)),
    problems: [...problems.filter(({ manifest }) => !unused.has(manifest)), ...warnings],
  };
}

/** Maps a location in a template's output to the template line that most likely printed it. */
function templatePlace(place: SourcePlace, printed: string, template: string): SourcePlace {
  const [output, source] = [printed.split(/\r?\n/), template.split(/\r?\n/)];
  let line = 0;
  for (const text of output.slice(0, place.line)) line = nextMatch(source, text, line) ?? line;
  const excerpt = source[Math.max(0, line - 1)] ?? "";
  const text = output[place.line - 1] ?? "";
  const shift = excerpt.search(/\S|$/) - text.search(/\S|$/);
  const column = matchesLine(excerpt, text)
    ? Math.min(place.column + shift, excerpt.concat("{{").indexOf("{{") + 1)
    : 1;
  const found = { file: place.file, line: Math.max(1, line), column: Math.max(1, column) };
  return place.excerpt !== undefined && isQuotable(template) ? { ...found, excerpt } : found;
}

/** Searches from the last match and then wraps around, because a loop prints earlier lines again. */
function nextMatch(source: readonly string[], text: string, after: number): number | undefined {
  for (let step = 0; step < source.length; step++) {
    const index = (after + step) % source.length;
    if (matchesLine(source[index] ?? "", text, index < after)) return index + 1;
  }
  return undefined;
}

/** Compares the text before the first `{{`. With `exactly`, the indentation must match too. */
function matchesLine(templateLine: string, text: string, exactly = false): boolean {
  const action = templateLine.indexOf("{{");
  const literal = (action < 0 ? templateLine : templateLine.slice(0, action)).trimEnd();
  if (literal.trim() === "") return false;
  const [wanted, found] = exactly ? [literal, text.trimEnd()] : [literal.trim(), text.trim()];
  return action < 0 ? found === wanted : found.startsWith(wanted);
}
