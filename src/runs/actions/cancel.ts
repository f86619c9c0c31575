import { descriptorOf } from "../../awx/model/descriptor.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { textAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { summarise } from "../run.ts";
import { RunError } from "../run-error.ts";
import { CANCELED_BY_ANNOTATION, hasEnded, type RunRef, readWorkflow, runTarget } from "../workflow.ts";

export interface Cancellation {
  readonly user: string;
  /** Skips the exit handlers too. */
  readonly terminate?: boolean;
}

export async function cancel(client: KubeClient, ref: RunRef, { user, terminate }: Cancellation): Promise<KubeObject> {
  for (let isFirst = true; ; isFirst = false) {
    const workflow = await readWorkflow(client, ref);
    const shutdown = textAt(workflow, "spec", "shutdown");
    if (hasEnded(workflow) && (isFirst || !shutdown)) {
      throw new RunError("conflict", `Run ${ref.name} has already ended: ${summarise(workflow).status}.`);
    }
    if (shutdown === "Terminate" || (shutdown && !terminate)) return workflow;
    // An AWX run has no exit handlers, and only this ends it while it queues.
    const isAwx = descriptorOf(workflow) !== undefined;
    // With the version, a run that fails just now is not relabelled as canceled.
    const { resourceVersion } = workflow.metadata;
    const patch = {
      metadata: { resourceVersion, annotations: { [CANCELED_BY_ANNOTATION]: user } },
      // A suspended run would never get to its own end.
      spec: { shutdown: terminate || isAwx ? "Terminate" : "Stop", suspend: null },
    };
    const canceled = await client.patch(runTarget(ref), patch).catch(ignoreStatus(409));
    if (canceled) return canceled;
  }
}
