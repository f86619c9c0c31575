import { createHash } from "node:crypto";
import { listAt, textAt } from "../../lib/fields.ts";
import type { Loaded, SourcePlace } from "../../model/manifest.ts";
import type { Problem } from "../../model/problem.ts";
import { ProblemError, readingProblem, startOf } from "../../model/reading-rules.ts";
import { decodeText } from "../../yaml/decode.ts";
import { joinLoaded } from "../files/objects.ts";
import { childOf, type Repository } from "../files/repository.ts";
import { CHART_NAME } from "../files/walk.ts";
import { type Chart, readChart, refersOutside } from "./chart-files.ts";
import { mayGenerate, withGeneratedValues } from "./generated-values.ts";
import { helmObjects, type Template } from "./helm-output.ts";
import { readInput, yamlInput } from "./inputs.ts";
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
  const digests = values.map(({ bytes }) => createHash("sha256").update(bytes).digest("hex"));
  const isLibrary = textAt(chart.definition.value, "type") === "library";
  return {
    inputs: [...chart.files.values()],
    settings: [[...chart.files.keys()], helm.releaseName, helm.namespace, digests],
    uses: chart.dependencies,
    run: async (scratch) => (isLibrary ? { manifests: [], problems: [] } : run(chart, repository, scratch, context)),
  };
}

async function run(chart: Chart, repository: Repository, scratch: Scratch, context: BuildContext): Promise<Loaded> {
  const { templates, valuesFlags, secrets, isRandom, problems } = await copy(chart, repository, scratch, context);
  const { releaseName = "release-name", namespace = "default" } = context.helm;
  const flags = [`--namespace=${namespace}`, "--include-crds", "--skip-tests", ...valuesFlags];
  if (problems.some(({ rule }) => rule === "helm-schema")) flags.push("--skip-schema-validation");
  const command = ["helm", "template", ...flags, "--", releaseName, `./${COPY}`] as const;
  const whole = { file: repository.show(chart.files.get(CHART_NAME)?.path ?? ""), text: "" };
  const templateAt = (path: string): Template => templates.get(path) ?? templates.get(unaliased(path, chart)) ?? whole;
  const render = async (): Promise<Loaded> => {
    const result = await runTool([command], { folder: scratch.folder, signal: context.signal });
    if (!("failure" in result)) return helmObjects(result.output, templateAt, context.pause);
    const advice = result.failure.includes("missing in charts/") ? " Dependencies are not fetched: commit them." : "";
    const message = `helm failed: ${safeMessage(result.failure, secrets)}${advice}`;
    throw new ProblemError("build-failed", placeOfFailure(result.failure, templateAt), message);
  };
  const rendered = await render();
  return joinLoaded([{ manifests: [], problems }, isRandom ? withGeneratedValues(rendered, await render()) : rendered]);
}

async function copy(chart: Chart, repository: Repository, scratch: Scratch, context: BuildContext): Promise<Copied> {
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
    await context.pause();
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
