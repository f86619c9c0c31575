import type { Command } from "commander";
import { startsRuns } from "../../argo/kinds.ts";
import { checkManifests } from "../../check/check.ts";
import { counted } from "../../lib/format.ts";
import type { Manifest } from "../../model/manifest.ts";
import { isError, type Problem } from "../../model/problem.ts";
import { lintForSync } from "../../plan/lint.ts";
import { problemsAsAnnotations, problemsAsJson, problemsAsSarif } from "../output/problem-formats.ts";
import { countProblems, formatProblems } from "../output/problems.ts";
import { colors, outputOption, print, printable, printJson, printProgress } from "../output/terminal.ts";
import {
  type CheckOptions,
  checkSettings,
  renderPaths,
  type SourceFlags,
  withCheckOptions,
  withSourceOptions,
} from "../shared/file-options.ts";

interface Flags extends CheckOptions, SourceFlags {
  readonly namespace?: string;
  readonly output: string;
}

export function define(command: Command): void {
  command
    .argument("<path...>", "files or folders; - is standard input")
    .option("-n, --namespace <name>", "the namespace of objects that name none")
    .addOption(outputOption(["text", "json", "github", "sarif"]));
  withSourceOptions(withCheckOptions(command)).action((paths: string[], flags: Flags) =>
    check(paths, flags, command.parent?.version()),
  );
}

async function check(paths: readonly string[], flags: Flags, version?: string): Promise<void> {
  const { namespace, output } = flags;
  const loaded = await renderPaths(paths, flags, { namespace });
  const manifests = namespace ? loaded.manifests.map((manifest) => inNamespace(manifest, namespace)) : loaded.manifests;
  const problems = checkManifests(
    { manifests, problems: [...loaded.problems, ...lintForSync(manifests)] },
    checkSettings(flags),
  );
  printProblems(problems, output, version);
  if (output === "text" || output === "github") {
    printProgress(`Checked ${counted(manifests.length, "object")}: ${countProblems(problems)}.`);
  }
  if (problems.some(isError)) process.exitCode = 1;
}

/** Sets the namespace only on Argo's kinds, because only a cluster knows which other kinds have one. */
function inNamespace(manifest: Manifest, namespace: string): Manifest {
  const { object } = manifest;
  if (!startsRuns(object) || object.kind === "ClusterWorkflowTemplate" || object.metadata.namespace) return manifest;
  return { ...manifest, object: { ...object, metadata: { ...object.metadata, namespace } } };
}

function printProblems(problems: readonly Problem[], output: string, version?: string): void {
  if (output === "json") printJson(problemsAsJson(problems));
  else if (output === "sarif") printJson(problemsAsSarif(problems, version));
  else if (problems.length === 0) return;
  else if (output === "github") print(printable(problemsAsAnnotations(problems).join("\n")));
  else print(formatProblems(problems, colors.isColorSupported));
}
