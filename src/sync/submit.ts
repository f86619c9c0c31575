import { targetOf } from "../kube/client.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { type KubeObject, refOf } from "../kube/object.ts";
import { sleep } from "../kube/waiting.ts";
import type { Desired } from "../plan/desired.ts";
import { digestOf } from "../plan/digest.ts";
import { APP_LABEL, REVISION_ANNOTATION } from "../record/marks.ts";
import { type Execution, noteChange } from "./execution.ts";

/** Argo's controller reads templates from a cache, which follows a write within moments. */
const TEMPLATE_CACHE_MS = 1000;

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
      annotations: { ...annotations, [REVISION_ANNOTATION]: revision },
    },
  };
}

/** `announce` is called just before the run is created, or when it is found to exist. */
export async function submitRun(execution: Execution, run: KubeObject, announce?: () => Promise<void>): Promise<void> {
  if (await execution.client.get(targetOf(run))) return announce?.();
  if (execution.changes.some(({ kind }) => kind.endsWith("WorkflowTemplate"))) {
    await sleep(TEMPLATE_CACHE_MS, execution.lock.signal);
  }
  await announce?.();
  await execution.client.create(run, { attempts: 5 }).catch(ignoreStatus(409));
  noteChange(execution, { ...refOf(run), op: "run" });
}
