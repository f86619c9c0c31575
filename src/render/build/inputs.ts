import type { SourcePlace } from "../../model/manifest.ts";
import type { Problem } from "../../model/problem.ts";
import { ProblemError, type ReadingRuleName } from "../../model/reading-rules.ts";
import { decodeText, refuseOversized } from "../../yaml/decode.ts";
import { readYaml, type YamlDocument } from "../../yaml/read.ts";
import { refuseLfsPointer } from "../files/file.ts";
import type { TreeReader } from "../files/tree-reader.ts";

export interface YamlInput {
  readonly file: string;
  readonly text: string;
  readonly documents: readonly YamlDocument[];
  /** These problems need not stop the build. */
  readonly repeatedKeys: readonly Problem[];
}

export async function readInput(repository: TreeReader, path: string): Promise<Uint8Array> {
  const bytes = await repository.read(path);
  refuseOversized(bytes.length, repository.show(path));
  refuseLfsPointer(bytes, repository.show(path));
  return bytes;
}

export async function readYamlInput(repository: TreeReader, path: string): Promise<YamlInput> {
  return yamlInput(await readInput(repository, path), repository.show(path));
}

/** Throws if the file cannot be read. Helm and kustomize give vaguer locations, and have no limits of their own. */
export function yamlInput(bytes: Uint8Array, file: string): YamlInput {
  const text = decodeText(bytes, file);
  const { documents, problems } = readYaml(text, file);
  const errors = documents.flatMap((document) => document.problems);
  const fatal = problems[0] ?? errors.find(({ rule }) => rule === "yaml-value");
  if (fatal) throw errorAt(fatal, fatal.rule as ReadingRuleName);
  return { file, text, documents, repeatedKeys: errors.filter(({ rule }) => rule === "duplicate-key") };
}

export function errorAt({ file, line, column, excerpt, message }: Problem, rule: ReadingRuleName): ProblemError {
  return new ProblemError(rule, { file, line, column, excerpt }, message);
}

export function buildError(place: SourcePlace, message: string): ProblemError {
  return new ProblemError("build-failed", place, message);
}
