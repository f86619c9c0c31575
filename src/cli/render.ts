import type { Command } from "commander";
import { loadPaths } from "../manifests/load-paths.ts";
import { isError } from "../manifests/problem.ts";
import { writeYamlDocuments } from "../manifests/yaml/write.ts";
import { withAwx } from "../sync/desired.ts";
import { outputOption, printJson } from "./output.ts";
import { formatProblems } from "./problems.ts";
import { awxOptionsOf, loadOptionsOf, type SourceFlags, withSourceOptions } from "./source-options.ts";

interface RenderFlags extends SourceFlags {
  readonly output: "yaml" | "json";
  readonly app?: string;
  readonly namespace?: string;
}

export function define(command: Command): void {
  withSourceOptions(command)
    .argument("<path...>", 'files and folders, or "-" for standard input')
    .option("-a, --app <name>", "the release name for Helm charts")
    .option("-n, --namespace <name>", "the release namespace for Helm charts")
    .addOption(outputOption(["yaml", "json"]))
    .action(render);
}

async function render(paths: readonly string[], flags: RenderFlags): Promise<void> {
  const options = loadOptionsOf(flags, { releaseName: flags.app, namespace: flags.namespace });
  const { manifests, problems } = await withAwx(await loadPaths(paths, options), awxOptionsOf(flags));
  process.stderr.write(formatProblems(problems));
  // Part of an app, piped to something that prunes, would delete the rest.
  if (problems.some(isError)) {
    process.exitCode = 1;
    return;
  }
  const items = manifests.map(({ object }) => {
    const { name, ...unnamed } = object.metadata;
    return name === "" ? { ...object, metadata: unnamed } : object;
  });
  if (flags.output === "json") printJson({ apiVersion: "v1", kind: "List", items });
  else process.stdout.write(writeYamlDocuments(items));
}
