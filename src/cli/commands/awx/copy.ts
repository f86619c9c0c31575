import { readFileSync, writeFileSync } from "node:fs";
import type { Command } from "commander";
import { copyWorkflow } from "../../../awx/copy.ts";
import { CodedError } from "../../../lib/errors.ts";
import type { OtherFile } from "../../../model/manifest.ts";
import { isError } from "../../../model/problem.ts";
import { loadPaths } from "../../../render/load-paths.ts";
import { formatProblems } from "../../output/problems.ts";
import { outputOption, print, printable, printJson } from "../../output/terminal.ts";

const ENCODERS: readonly ((text: string) => Buffer)[] = ["", "\uFEFF"].flatMap((bom) => [
  (text: string) => Buffer.from(bom + text),
  (text: string) => Buffer.from(bom + text, "utf16le"),
  (text: string) => Buffer.from(bom + text, "utf16le").swap16(),
]);

export function define(command: Command): void {
  command
    .argument("<path>", "the file that defines the workflow, or a folder to look in")
    .argument("<name>", "the workflow's AWX name")
    .argument("[new-name]", 'the name of the copy (default: "NAME copy")')
    .addOption(outputOption())
    .action(copy);
}

async function copy(path: string, name: string, chosen: string | undefined, flags: { output: string }): Promise<void> {
  const newName = chosen ?? `${name} copy`;
  if (path === "-") throw new CodedError("usage", "A workflow is copied in its file, so standard input will not do.");
  if (!newName.trim() || /\{[{%#]/.test(newName))
    throw new CodedError("usage", "The new name must be text, without Jinja.");
  const { others, problems } = await loadPaths([path]);
  if (problems.some(isError)) throw new CodedError("invalid-files", formatProblems(problems.filter(isError)).trimEnd());
  const changed = copyWorkflow(others, name, newName).map((file) => [file.file, encodeAsBefore(file, others)] as const);
  for (const [file, bytes] of changed) writeFileSync(file, bytes);
  const files = changed.map(([file]) => file);
  if (flags.output === "json") printJson({ name: newName, files });
  else print(printable(`Copied "${name}" to "${newName}" in ${files.join(", ")}.`));
}

function encodeAsBefore({ file, text }: OtherFile, originals: readonly OtherFile[]): Buffer {
  const [bytes, before] = [readFileSync(file), originals.find((original) => original.file === file)?.text ?? ""];
  const encode = ENCODERS.find((candidate) => candidate(before).equals(bytes));
  if (!encode)
    throw new CodedError("unknown-encoding", `${file} cannot be written back in its encoding. Save it as UTF-8 first.`);
  return encode(text);
}
