import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { compileAwx } from "../../../awx/compile.ts";
import { TITLE_ANNOTATION } from "../../../awx/model/descriptor.ts";
import { CodedError } from "../../../lib/errors.ts";
import { counted } from "../../../lib/format.ts";
import type { KubeObject } from "../../../model/object.ts";
import { isError, type Problem } from "../../../model/problem.ts";
import { loadPaths } from "../../../render/load-paths.ts";
import { writeYaml, writeYamlDocuments } from "../../../yaml/write.ts";
import { countProblems, formatProblems } from "../../output/problems.ts";
import { outputOption, printable, printJson } from "../../output/terminal.ts";
import { awxOptionsOf, loadOptionsOf, type SourceFlags, withSourceOptions } from "../../shared/file-options.ts";

interface ImportFlags extends SourceFlags {
  readonly output: "yaml" | "json";
  readonly outputDir?: string;
  readonly force?: boolean;
}

export function define(command: Command): void {
  withSourceOptions(command)
    .argument("<path...>", 'files and folders, or "-" for standard input')
    .option("-d, --output-dir <folder>", "write a file for each object, and report.txt, in place of printing")
    .option("--force", "replace files that are already in the folder")
    .addOption(outputOption(["yaml", "json"]))
    .action(importDefinitions);
}

async function importDefinitions(paths: readonly string[], flags: ImportFlags): Promise<void> {
  const loaded = await loadPaths(paths, loadOptionsOf(flags));
  const compiled = compileAwx(loaded.others, awxOptionsOf(flags));
  const problems = [...loaded.problems, ...compiled.problems];
  const objects = compiled.manifests.map(({ object }) => object);
  if (objects.length + problems.length === 0)
    throw new CodedError("nothing-to-import", `There is no AWX workflow or job template in ${paths.join(", ")}.`);
  const report = reportOf(objects, problems);
  if (flags.outputDir) writeFolder(flags.outputDir, objects, report, flags.force === true);
  if (flags.output === "json") printJson({ apiVersion: "v1", kind: "List", items: objects, problems });
  else if (!flags.outputDir) process.stdout.write(writeYamlDocuments(objects));
  process.stderr.write(report);
  if (problems.some(isError)) process.exitCode = 1;
}

function reportOf(objects: readonly KubeObject[], problems: readonly Problem[]): string {
  const lines = objects.map(({ kind, metadata }) =>
    printable(`"${metadata.annotations?.[TITLE_ANNOTATION]}" is ${kind} ${metadata.name}\n`),
  );
  const rest = problems.length > 0 ? `, with ${countProblems(problems)}` : "";
  const gap = problems.some(isError) ? " What has an error is left out." : "";
  return `${lines.join("")}${formatProblems(problems)}Converted ${counted(objects.length, "object")}${rest}.${gap}\n`;
}

function writeFolder(folder: string, objects: readonly KubeObject[], report: string, force: boolean): void {
  const nameOf = ({ kind, metadata }: KubeObject): string =>
    `${metadata.name}${kind === "CronWorkflow" ? ".schedule" : ""}.yaml`;
  const files = new Map(objects.map((object) => [join(folder, nameOf(object)), writeYaml(object)]));
  files.set(join(folder, "report.txt"), report);
  const taken = force ? undefined : [...files.keys()].find(existsSync);
  if (taken) throw new CodedError("file-exists", `${taken} exists, so nothing was written. Add --force to replace it.`);
  mkdirSync(folder, { recursive: true });
  for (const [path, text] of files) writeFileSync(path, text);
}
