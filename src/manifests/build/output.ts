import type { Pause } from "../../kube/pause.ts";
import { ProblemError, startOf } from "../rules.ts";
import { readYamlInSteps, type YamlDocument } from "../yaml/read.ts";

/** The documents that a tool printed for a file. */
export async function documentsOf(output: string, file: string, pause: Pause): Promise<YamlDocument[]> {
  const all: YamlDocument[] = [];
  for (const { documents, problems } of readYamlInSteps(output, file)) {
    const [problem] = problems;
    if (problem)
      throw new ProblemError("build-failed", startOf(file), `In what was built from this: ${problem.message}`);
    all.push(...documents);
    await pause();
  }
  return all;
}
