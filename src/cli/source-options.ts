import type { Command } from "commander";
import type { AwxOptions } from "../config/awx.ts";
import type { HelmOptions } from "../manifests/build/recipe.ts";
import type { LoadOptions } from "../manifests/load.ts";

export interface SourceFlags {
  readonly include?: readonly string[];
  readonly exclude?: readonly string[];
  readonly values?: readonly string[];
  readonly awxImage?: string;
  readonly awxServiceAccount?: string;
}

/** For a flag that repeats. */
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

export function loadOptionsOf(flags: SourceFlags, release: Omit<HelmOptions, "valuesFiles"> = {}): LoadOptions {
  return { include: flags.include, exclude: flags.exclude, helm: { ...release, valuesFiles: flags.values } };
}

export function awxOptionsOf(flags: SourceFlags): AwxOptions {
  return { image: flags.awxImage, serviceAccount: flags.awxServiceAccount };
}
