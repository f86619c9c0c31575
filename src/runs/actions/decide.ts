import { type ArgoNode, compress, isCompressed, nodesOf } from "../../argo/nodes.ts";
import { wasShutDown } from "../../argo/run-result.ts";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus, isTransient } from "../../kube/errors.ts";
import { type Fields, listAt, textAt } from "../../lib/fields.ts";
import { backoffMs, retry } from "../../lib/retry.ts";
import type { KubeObject } from "../../model/object.ts";
import { decisionMessage, suppliedInputs, type Verdict } from "../approval.ts";
import type { Step } from "../step.ts";
import { allSteps, findStep, stepsNamed, stepsOf } from "../steps.ts";
import { checkValues, type Values } from "../values.ts";
import { RunError, type RunRef, readWorkflow, refuseOffloaded, runTarget, timeMs, timestamp } from "../workflow.ts";

interface Decision {
  readonly verdict: Verdict;
  readonly user: string;
  /** The step to decide. It is optional while only one step waits. */
  readonly node?: string;
  readonly outputs?: Values;
  readonly comment?: string;
}

const MAX_COMMENT_LENGTH = 2000;

/** Approves or denies a waiting step. The patch names a resourceVersion, so only one of two decisions wins. */
export async function decide(cluster: KubeClient, ref: RunRef, decision: Decision, signal: AbortSignal): Promise<Step> {
  if ((decision.comment?.length ?? 0) > MAX_COMMENT_LENGTH) {
    throw new RunError("invalid", `A comment may have up to ${MAX_COMMENT_LENGTH} characters.`);
  }
  const client = cluster.until(signal);
  let workflow = await readWorkflow(client, ref);
  refuseOffloaded(workflow);
  const { id } = chooseStep(allSteps(stepsOf(workflow)), decision.node);
  const stepIn = (version: KubeObject): Step => findStep(allSteps(stepsOf(version)), id);
  const at = timestamp(client.now());
  const message = decisionMessage(decision.verdict, decision.user, at, decision.comment);
  let mayHaveWritten = false;
  let patchError: unknown;
  const tryDecide = async (attempt: number): Promise<Step> => {
    if (attempt > 1) workflow = await readWorkflow(client, ref);
    const step = stepIn(workflow);
    if (mayHaveWritten && step.message === message) return step;
    const patch = patchFor(workflow, waitingNode(workflow, step), decision, { message, finishedAt: at });
    try {
      return stepIn(await client.patch(runTarget(ref), patch, { attempts: 1 }));
    } catch (error) {
      patchError = error;
      mayHaveWritten ||= !hasStatus(error, 409, 429);
      throw error;
    }
  };
  // The client has already retried a read that fails.
  const isRetryable = (error: unknown): boolean =>
    error === patchError && (hasStatus(error, 409) || isTransient(error));
  return retry(tryDecide, { attempts: 20, isRetryable, delayMs: (attempt) => backoffMs(attempt, 10, 500), signal });
}

function chooseStep(steps: readonly Step[], wanted: string | undefined): Step {
  const isWaiting = ({ status }: Step): boolean => status === "waiting";
  if (wanted !== undefined) {
    const [only, ...others] = stepsNamed(steps, wanted).filter(isWaiting);
    return only && others.length === 0 ? only : findStep(steps, wanted);
  }
  const waiting = steps.filter(isWaiting);
  if (waiting.length > 1) {
    throw new RunError("invalid", `Several steps wait. Name one: ${waiting.map(({ id }) => id).join(", ")}.`);
  }
  const decided = steps.filter(({ approval }) => approval).sort((a, b) => timeMs(a.finishedAt) - timeMs(b.finishedAt));
  const step = waiting[0] ?? decided.at(-1);
  if (!step) throw new RunError("conflict", "No step of the run waits for approval.");
  return step;
}

function waitingNode(workflow: KubeObject, { id, status, approval, argoNode = "" }: Step): ArgoNode {
  const node = nodesOf(workflow)[argoNode];
  if (node && status === "waiting") {
    if (wasShutDown(workflow) && !node.name.includes(".onExit"))
      throw new RunError("conflict", "The run was canceled.");
    return node;
  }
  if (!approval) throw new RunError("conflict", `Step ${id} does not wait for approval. It is ${status}.`);
  const outcome = approval.state === "timed-out" ? "already timed out" : `was already ${approval.state}`;
  throw new RunError("conflict", `Step ${id} ${outcome}${approval.by ? ` by ${approval.by}` : ""} at ${approval.at}.`);
}

function patchFor(workflow: KubeObject, node: ArgoNode, decision: Decision, record: Partial<ArgoNode>): Fields {
  const isApproved = decision.verdict === "approved";
  const inputs = suppliedInputs(node).map((input) => ({ ...input, required: input.required && isApproved }));
  const given = checkValues(inputs, decision.outputs ?? {}, "output");
  // A denial fills the outputs too, because a handler that reads a missing one would wait forever.
  const parameters = (node.outputs?.parameters ?? []).map(({ valueFrom, ...output }) =>
    valueFrom?.supplied ? { ...output, value: given.get(output.name) ?? valueFrom.default ?? "" } : output,
  );
  const outputs = node.outputs && { ...node.outputs, parameters };
  const decided = { ...node, ...record, phase: isApproved ? "Succeeded" : "Failed", outputs };
  const nodes = isCompressed(workflow)
    ? { compressedNodes: compress({ ...nodesOf(workflow), [node.id]: decided }) }
    : { nodes: { [node.id]: decided } };
  const globals = parameters.flatMap(({ globalName, value }) => (globalName ? { name: globalName, value } : []));
  const others = listAt(workflow, "status", "outputs", "parameters").filter(
    (output) => !globals.some(({ name }) => name === textAt(output, "name")),
  );
  return {
    metadata: { resourceVersion: workflow.metadata.resourceVersion },
    status: { ...nodes, ...(globals.length > 0 && { outputs: { parameters: [...others, ...globals] } }) },
  };
}
