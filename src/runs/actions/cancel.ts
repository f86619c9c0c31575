import { hasEnded } from "../../argo/run-result.ts";
import { descriptorOf } from "../../awx/model/descriptor.ts";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { textAt } from "../../lib/fields.ts";
import { retry } from "../../lib/retry.ts";
import type { KubeObject } from "../../model/object.ts";
import { summarise } from "../run.ts";
import { CANCELED_BY_ANNOTATION, RunError, type RunRef, readWorkflow, runTarget } from "../workflow.ts";

interface Cancellation {
  readonly user: string;
  /** Whether to skip the exit handlers too. */
  readonly terminate?: boolean;
}

export function cancel(client: KubeClient, ref: RunRef, { user, terminate }: Cancellation): Promise<KubeObject> {
  const tryCancel = async (attempt: number): Promise<KubeObject> => {
    const workflow = await readWorkflow(client, ref);
    const shutdown = textAt(workflow, "spec", "shutdown");
    if (hasEnded(workflow) && (attempt === 1 || !shutdown)) {
      throw new RunError("conflict", `Run ${ref.name} has already ended: ${summarise(workflow).status}.`);
    }
    if (shutdown === "Terminate" || (shutdown && !terminate)) return workflow;
    // An AWX run has no exit handlers, and only Terminate ends it while it is queued.
    const isAwx = descriptorOf(workflow) !== undefined;
    // The resourceVersion keeps a run that fails at this moment from being marked as canceled.
    const { resourceVersion } = workflow.metadata;
    const patch = {
      metadata: { resourceVersion, annotations: { [CANCELED_BY_ANNOTATION]: user } },
      // A suspended run would never stop, so it is resumed.
      spec: { shutdown: terminate || isAwx ? "Terminate" : "Stop", suspend: null },
    };
    return client.patch(runTarget(ref), patch);
  };
  return retry(tryCancel, { attempts: Number.POSITIVE_INFINITY, isRetryable: (error) => hasStatus(error, 409) });
}
