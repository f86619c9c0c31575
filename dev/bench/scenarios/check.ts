import { rm } from "node:fs/promises";
import { join } from "node:path";
import { type Bench, inTurn } from "../bench.ts";
import { CHECKERS, failureOf, timeCommand } from "../contenders.ts";
import { argoObject } from "../generated.ts";
import { writeItems } from "../workload.ts";

const UNDEFINED_NAME = "never-defined";

const planted = {
  path: "zz-planted.yaml",
  object: argoObject(
    "WorkflowTemplate",
    { name: "zz-planted" },
    { templates: [{ name: "main", steps: [[{ name: "call", template: UNDEFINED_NAME }]] }] },
  ),
};

export async function measureChecks(bench: Bench): Promise<void> {
  const { results, workload } = bench;
  const folder = join(bench.folder, "check");
  const checkers = Object.entries(CHECKERS);
  // The warm-up also proves that each gets to the last file, and understands it.
  await writeItems(folder, [...workload.items, planted]);
  for (const [name, commandFor] of checkers) {
    const { output } = await timeCommand(bench, commandFor(folder));
    if (!output.includes(UNDEFINED_NAME)) results.fail(`check: ${name}`, "It did not find the planted fault.");
  }
  await rm(join(folder, planted.path));
  for (let round = 0; round < 2 * bench.runs + 1; round++) {
    for (const [name, commandFor] of inTurn(checkers, round)) {
      const finished = await timeCommand(bench, commandFor(folder));
      // With 1 it found an error, which a folder of one's own may well hold.
      if (finished.status === 0 || finished.status === 1) results.add(`check: ${name}`, finished.seconds);
      else results.fail(`check: ${name}`, failureOf(finished));
    }
  }
}
