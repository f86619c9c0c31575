import pLimit from "p-limit";
import { hasEnded } from "../argo/run-result.ts";
import { launchValues } from "../awx/launch/run-state.ts";
import { descriptorOf } from "../awx/model/descriptor.ts";
import type { KubeClient } from "../kube/client.ts";
import { waitForObject } from "../kube/wait.ts";
import { listAt, textAt, valueAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { newestFirst, type Run, summarise, type TracedRun } from "./run.ts";
import type { Step } from "./step.ts";
import { stepsOf } from "./steps.ts";
import { tracer } from "./trace.ts";
import { effectiveSpec, noSuchRun, type RunRef, readWorkflow, runTarget, WORKFLOWS } from "./workflow.ts";

export interface RunDetail extends TracedRun {
  readonly parameters: Readonly<Record<string, string>>;
  readonly outputs: Readonly<Record<string, string>>;
  readonly steps: readonly Step[];
}

/** The history keeps none of these for a deleted run. */
export const NO_CONTENT = { parameters: {}, outputs: {}, steps: [] };

export async function getRun(client: KubeClient, ref: RunRef): Promise<RunDetail> {
  return detailOf(client, await readWorkflow(client, ref));
}

/** Resolves when the run has ended, whatever its result. */
export function awaitRun(
  client: KubeClient,
  ref: RunRef,
  signal: AbortSignal,
  onChange?: (workflow: KubeObject) => void,
): Promise<Run> {
  const check = (workflow: KubeObject | undefined): Run | false => {
    if (!workflow) throw noSuchRun(ref);
    onChange?.(workflow);
    return hasEnded(workflow) && summarise(workflow);
  };
  return waitForObject(client, runTarget(ref), check, { signal });
}

export async function detailOf(client: KubeClient, workflow: KubeObject): Promise<RunDetail> {
  return { ...(await tracer(client)(summarise(workflow))), ...contentOf(workflow) };
}

/** Returns the fields that a run's detail adds to its summary. */
export function contentOf(workflow: KubeObject): Omit<RunDetail, keyof TracedRun> {
  const isAwx = descriptorOf(workflow) !== undefined;
  return {
    parameters: isAwx ? launchValues(workflow) : valuesOf(listAt(effectiveSpec(workflow), "arguments", "parameters")),
    outputs: isAwx ? {} : valuesOf(listAt(workflow, "status", "outputs", "parameters")),
    steps: stepsOf(workflow),
  };
}

/** Lists runs, newest first. Without a namespace, it lists those of all namespaces. */
export async function listRuns(client: KubeClient, namespace: string | undefined): Promise<TracedRun[]> {
  const runs: Run[] = [];
  for await (const { items } of client.pages({ ...WORKFLOWS, namespace })) runs.push(...items.map(summarise));
  return pLimit(16).map(runs.sort(newestFirst), tracer(client));
}

/** A value that comes from a ConfigMap is left out. */
function valuesOf(parameters: readonly unknown[]): Record<string, string> {
  const given = parameters.filter((parameter) => valueAt(parameter, "value") !== undefined);
  return Object.fromEntries(given.map((parameter) => [textAt(parameter, "name"), String(valueAt(parameter, "value"))]));
}
