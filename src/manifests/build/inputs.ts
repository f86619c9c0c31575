import { decodeText, refuseOversized } from "../decode.ts";
import { refuseLfsPointer } from "../file.ts";
import { isError } from "../problem.ts";
import type { Repository } from "../repository.ts";
import { ProblemError, type ReadingRuleName } from "../rules.ts";
import { readYaml, type YamlDocument } from "../yaml/read.ts";

export interface YamlInput {
  readonly file: string;
  readonly text: string;
  readonly documents: readonly YamlDocument[];
}

export async function readInput(repository: Repository, path: string): Promise<Uint8Array> {
  const bytes = await repository.read(path);
  refuseOversized(bytes.length, repository.show(path));
  refuseLfsPointer(bytes, repository.show(path));
  return bytes;
}

export async function readYamlInput(repository: Repository, path: string): Promise<YamlInput> {
  return yamlInput(await readInput(repository, path), repository.show(path));
}

/** Throws the first error. The tools would say less about where it is, and have no limits of their own. */
export function yamlInput(bytes: Uint8Array, file: string): YamlInput {
  const text = decodeText(bytes, file);
  const { documents, problems } = readYaml(text, file);
  const error = [...problems, ...documents.flatMap((document) => document.problems)].find(isError);
  if (!error) return { file, text, documents };
  const { rule, message, severity: _, ...place } = error;
  // With the whole build left out, even a repeated key must stay an error.
  throw new ProblemError(rule === "duplicate-key" ? "build-failed" : (rule as ReadingRuleName), place, message);
}
