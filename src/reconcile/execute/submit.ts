import type { Desired } from "../../app-index/desired.ts";
import { targetOf } from "../../kube/client.ts";
import { digestOf } from "../../lib/digest.ts";
import { type KubeObject, refOf } from "../../model/object.ts";
import { submit } from "../../runs/actions/submit.ts";
import { markAnnotations } from "../../runs/mark.ts";
import { HELD_ANNOTATION } from "../../runs/workflow.ts";
import { APP_LABEL } from "../../state/ownership.ts";
import { type Execution, noteChange } from "../context/execution.ts";

/** The name follows from the content and the attempt, so a run that is submitted twice exists once. */
export function runName({ object, digest }: Desired, attempt: string): string {
  const base = (object.metadata.name || object.metadata.generateName || "run").slice(0, 52).replace(/[-.]+$/, "");
  return `${base}-${digestOf([digest, attempt]).slice(0, 10)}`;
}

/** A run has the app's label but no id, so it is no member and is never pruned. */
export function runObject({ app, revision }: Execution, { object }: Desired, name: string): KubeObject {
  const { generateName: _, labels, annotations, ...metadata } = object.metadata;
  return {
    ...object,
    metadata: {
      ...metadata,
      name,
      labels: { ...labels, [APP_LABEL]: app.name },
      annotations: { ...annotations, ...markAnnotations(name, app, revision) },
    },
  };
}

/** Submits the run unless it exists. It also finishes a submission that a crash interrupted. */
export async function submitRun(execution: Execution, run: KubeObject): Promise<void> {
  const existing = await execution.client.get(targetOf(run));
  if (existing && !existing.metadata.annotations?.[HELD_ANNOTATION]) return;
  await submit(execution.client, run, execution.lock.signal);
  noteChange(execution, { ...refOf(run), op: "run" });
}
