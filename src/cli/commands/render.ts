import type { Command } from "commander";
import { isError } from "../../model/problem.ts";
import { writeYamlDocuments } from "../../yaml/write.ts";
import { formatProblems } from "../output/problems.ts";
import { outputOption, printJson } from "../output/terminal.ts";
import { renderPaths, type SourceFlags, withSourceOptions } from "../shared/file-options.ts";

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
  const { manifests, problems } = await renderPaths(paths, flags, {
    releaseName: flags.app,
    namespace: flags.namespace,
  });
  process.stderr.write(formatProblems(problems));
  // Nothing is printed after an error, because a tool that prunes would delete the objects that are missing.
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
