import { type Command, InvalidArgumentError, Option } from "commander";
import type { AwxOptions } from "../../awx/model/options.ts";
import { LEVELS, POLICIES, type Policy, type RuleLevels, ruleLevelError } from "../../check/core/catalogue.ts";
import type { Loaded } from "../../model/manifest.ts";
import type { HelmOptions } from "../../render/build/recipe.ts";
import { type LoadOptions, withAwx } from "../../render/load.ts";
import { loadPaths } from "../../render/load-paths.ts";

export interface SourceFlags {
  readonly include?: readonly string[];
  readonly exclude?: readonly string[];
  readonly values?: readonly string[];
  readonly awxImage?: string;
  readonly awxServiceAccount?: string;
}

/** Collects the values of a flag that repeats. */
export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

export function withSourceOptions(command: Command): Command {
  return command
    .option("--include <glob>", "read only the files that match (repeats)", collect)
    .option("--exclude <glob>", "leave out the files and folders that match (repeats)", collect)
    .option("--values <file>", "a values file for Helm charts (repeats)", collect)
    .option("--awx-image <image>", "the image for AWX jobs that name no execution environment")
    .option("--awx-service-account <name>", "the service account that AWX jobs run as");
}

/** Reads the files, builds their charts and kustomizations, and compiles their AWX definitions. */
export async function renderPaths(
  paths: readonly string[],
  flags: SourceFlags,
  release: HelmOptions,
  signal?: AbortSignal,
): Promise<Loaded> {
  return withAwx(await loadPaths(paths, { ...loadOptionsOf(flags, release), signal }), awxOptionsOf(flags));
}

export function loadOptionsOf(flags: SourceFlags, release?: HelmOptions): LoadOptions {
  return { include: flags.include, exclude: flags.exclude, helm: { ...release, valuesFiles: flags.values } };
}

export function awxOptionsOf(flags: SourceFlags): AwxOptions {
  return { image: flags.awxImage, serviceAccount: flags.awxServiceAccount };
}

export interface CheckOptions {
  readonly policy?: Policy;
  readonly rule?: RuleLevels;
}

export function withCheckOptions(command: Command): Command {
  return command
    .addOption(new Option("--policy <level>", "the Pod Security Standard that pods must meet").choices(POLICIES))
    .option("--rule <name=level>", "set a rule to error, warning or off (repeats)", addRule);
}

export function checkSettings({ policy, rule }: CheckOptions): { policy?: Policy; rules?: RuleLevels } {
  return { policy, rules: rule };
}

function addRule(text: string, rules: RuleLevels = {}): RuleLevels {
  const [, name = "", word] = /^([^=]*)=(.*)$/.exec(text) ?? [];
  const level = LEVELS.find((known) => known === word);
  if (!level) throw new InvalidArgumentError("Write NAME=error, NAME=warning or NAME=off.");
  const problem = ruleLevelError(name, level);
  if (problem) throw new InvalidArgumentError(problem);
  return { ...rules, [name]: level };
}
