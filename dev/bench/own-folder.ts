import type { KubeObject } from "../../src/model/object.ts";
import { runJob } from "../cluster/child.ts";
import { millrace } from "./contenders.ts";
import { type Item, stamp, type Workload } from "./workload.ts";

/**
 * Every contender gets the objects that `millrace render` makes of the folder, one a file, because the peers
 * read neither charts nor AWX definitions. An edit changes an annotation, which suits any kind.
 */
export async function readFolder(folder: string, signal: AbortSignal): Promise<Workload> {
  const [program, ...args] = millrace("render", folder, "--output=json");
  const rendered: KubeObject[] = JSON.parse(await runJob(program, args, { signal })).items;
  // A Workflow is a run, and no controller is there to finish it.
  const objects = rendered.filter(({ kind }) => kind !== "Workflow");
  const kind = objects.find((object) => object.kind === "WorkflowTemplate")?.kind ?? objects.at(-1)?.kind;
  if (!kind) throw new Error(`${folder} holds no object to deploy.`);
  const items = objects.map((object, index) => atRevision({ path: `object-${index}.yaml`, object }, 0));
  const editable = items.filter(({ object }) => object.kind === kind);
  return {
    title: `${objects.length} objects from ${folder}`,
    items,
    editable: editable.length,
    edit: (index, revision) => atRevision(editable[index] as Item, revision),
  };
}

function atRevision({ path, object }: Item, revision: number): Item {
  const annotations = { ...object.metadata.annotations, "example.com/benchmark": stamp(revision) };
  return { path, object: { ...object, metadata: { ...object.metadata, annotations } } };
}
