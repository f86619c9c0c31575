import { EventEmitter, once } from "node:events";
import { isOffloaded } from "../../argo/nodes.ts";
import { hasEnded } from "../../argo/run-result.ts";
import type { KubeClient } from "../../kube/client.ts";
import { childController } from "../../lib/async.ts";
import type { KubeObject } from "../../model/object.ts";
import { awaitRun } from "../read.ts";
import type { Step } from "../step.ts";
import { allSteps, stepsOf } from "../steps.ts";
import { ARGO_PREFIX, type RunRef, readWorkflow, refuseOffloaded } from "../workflow.ts";
import { chosenSteps, isStepOver, requireStep } from "./chosen-step.ts";
import { type LogChoice, type LogSink, podLogs } from "./pod-logs.ts";

interface RunLogChoice extends LogChoice {
  /** Limits the logs to this step and those inside it. */
  readonly node?: string;
}

const ARGO_CONTAINERS = ["init", "wait"];

/** Streams the logs of a run's steps. Following ends once the run, or the chosen step, has ended and its last line has been passed on. */
export async function runLogs(
  client: KubeClient,
  ref: RunRef,
  choice: RunLogChoice,
  sink: LogSink,
  signal: AbortSignal,
): Promise<void> {
  let workflow = await readWorkflow(client.until(signal), ref);
  let steps = allSteps(stepsOf(workflow));
  const { node } = choice;
  const isOver = (): boolean => (node === undefined ? hasEnded(workflow) : isStepOver(workflow, steps, node));
  let isLive = choice.follow === true && !isOver();
  if (node !== undefined) refuseOffloaded(workflow);
  if (node !== undefined && !isLive) requireStep(steps, node);

  const reading = childController(signal);
  const changes = new EventEmitter().setMaxListeners(0);
  const onChange = (changed: KubeObject): void => {
    [workflow, steps] = [changed, allSteps(stepsOf(changed))];
    isLive &&= !isOver();
    changes.emit("change");
    if (!isLive) changes.emit("over");
  };
  const until = isLive ? once(changes, "over") : Promise.resolve();
  // Once the step is over, its last lines are read whatever becomes of the run.
  if (isLive) awaitRun(client, ref, reading.signal, onChange).catch((error) => isLive && reading.abort(error));

  const chosen = new Map<string, { step: string; container?: string }>();
  const select = async ({ metadata: { name, annotations, ownerReferences } }: KubeObject): Promise<boolean> => {
    const argoNode = annotations?.[`${ARGO_PREFIX}node-id`];
    // An earlier run of the same name may have left pods.
    if (!argoNode || ownerReferences?.every(({ uid }) => uid !== workflow.metadata.uid)) return false;
    const ownStep = (): Step | undefined => steps.find((step) => step.argoNode === argoNode);
    // Argo creates a pod before it adds the step to the status.
    while (!ownStep() && isLive && !isOffloaded(workflow)) await once(changes, "change");
    const part = partToRead(ownStep(), node === undefined ? undefined : chosenSteps(workflow, steps, node));
    if (part) chosen.set(name, { step: ownStep()?.id ?? name, ...part });
    return part !== undefined;
  };
  const wants = (pod: KubeObject, container: string): boolean => {
    const only = chosen.get(pod.metadata.name)?.container;
    return only ? container === only : !ARGO_CONTAINERS.includes(container);
  };
  const labelSelector = `${ARGO_PREFIX}workflow=${ref.name}`;
  const query = { ...choice, namespaces: [ref.namespace], labelSelector, select, wants, until };
  const stepSink: LogSink = { ...sink, line: (line) => sink.line({ ...line, step: chosen.get(line.pod)?.step }) };
  const count = await podLogs(client, query, stepSink, reading.signal).finally(() => reading.abort());
  if (node !== undefined) requireStep(steps, node);
  if (count > 0) return;
  const isSkipped =
    node !== undefined && chosenSteps(workflow, steps, node).every(({ status }) => status === "skipped");
  const why = isSkipped ? "the step was skipped" : "no such container has started, or its pod has been deleted";
  sink.notice(`There are no logs: ${why}.`);
}

/** A step of a container set is one container of its parent's pod. */
function partToRead(own: Step | undefined, wanted: readonly Step[] | undefined): { container?: string } | undefined {
  if (!wanted || (own && allSteps(wanted).includes(own))) return {};
  const member = own?.children.find((child) => wanted.includes(child));
  return member && { container: member.name };
}
