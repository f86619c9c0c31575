import type { Yield } from "../../lib/event-loop.ts";
import { concatenate } from "../../lib/lists.ts";
import type { Loaded, OtherFile } from "../../model/manifest.ts";
import type { Problem } from "../../model/problem.ts";
import { ProblemError, problemOf, readingProblem, startOf } from "../../model/reading-rules.ts";
import { decodeText } from "../../yaml/decode.ts";
import { readYamlInSteps, type YamlDocument } from "../../yaml/read.ts";
import { joinLoaded, objectsOf } from "./objects.ts";
import { isLargeData, isMeantAsManifest, resemblesManifest } from "./recognize.ts";

export interface LoadedFiles extends Loaded {
  /** The YAML and JSON files that hold no manifest. */
  readonly others: readonly OtherFile[];
}

export function joinFiles(parts: readonly LoadedFiles[]): LoadedFiles {
  return { others: concatenate(parts, (part) => part.others), ...joinLoaded(parts) };
}

export function onlyProblems(...problems: Problem[]): LoadedFiles {
  return { manifests: [], problems, others: [] };
}

export function isManifestName(name: string): boolean {
  return /\.(ya?ml|json)$/i.test(name);
}

export function refuseLfsPointer(bytes: Uint8Array, file: string): void {
  if (bytes.length > 1024 || !Buffer.from(bytes).toString().startsWith("version https://git-lfs.github.com/")) return;
  throw new ProblemError(
    "unreadable-file",
    startOf(file),
    "This is a Git LFS pointer. Commit the file itself, or exclude it.",
  );
}

export async function loadFile(bytes: Uint8Array, file: string, yieldOrAbort: Yield): Promise<LoadedFiles> {
  try {
    refuseLfsPointer(bytes, file);
    return await loadText(decodeText(bytes, file), file, yieldOrAbort);
  } catch (error) {
    return onlyProblems(problemOf(error));
  }
}

async function loadText(text: string, file: string, yieldOrAbort: Yield): Promise<LoadedFiles> {
  if (isLargeData(text)) return { manifests: [], problems: [], others: [{ file, text }] };
  const parts: Loaded[] = [];
  const foreign: YamlDocument[] = [];
  for (const { documents, problems } of readYamlInSteps(text, file)) {
    if (problems.length > 0) parts.push({ manifests: [], problems });
    for (const document of documents) {
      if (isMeantAsManifest(document.value)) parts.push(objectsOf(document, file));
      else foreign.push(document);
    }
    await yieldOrAbort();
  }
  if (parts.length === 0) return otherFile(foreign, { file, text });
  const loaded = joinLoaded(parts);
  // In a file of manifests, any other document is most likely a manifest that a stray `---` cut in two.
  const fragments = loaded.manifests.length > 0 ? foreign.map((document) => objectsOf(document, file)) : [];
  return { others: [], ...joinLoaded([loaded, ...fragments]) };
}

function otherFile(documents: readonly YamlDocument[], other: OtherFile): LoadedFiles {
  const message =
    'This has no "apiVersion" and no "kind" at its top, so it is not deployed. Add them, or exclude the file.';
  const problems = documents
    .filter(({ value }) => resemblesManifest(value))
    .map(({ locate }) => readingProblem("passed-over", locate([]), message));
  return { manifests: [], problems, others: documents.length > 0 ? [other] : [] };
}
