import { compress, isCompressed, nodesOf } from "../../argo/nodes.ts";
import type { KubeClient } from "../../kube/client.ts";
import { type Fields, fieldsAt, valueAt, without } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { APP_LABEL, RUN_ANNOTATION } from "../../state/ownership.ts";
import { summarise } from "../run.ts";
import {
  ARGO_PREFIX,
  CLUSTER_TEMPLATE_LABEL,
  INSTANCE_LABEL,
  newRunName,
  RELAUNCHED_LABEL,
  RunError,
  type RunRef,
  readWorkflow,
  refuseOffloaded,
  SCHEDULE_LABEL,
  SCHEDULED_TIME_ANNOTATION,
  TEMPLATE_LABEL,
  timestamp,
  WORKFLOWS,
} from "../workflow.ts";
import { awxRelaunch } from "./awx.ts";
import { keptNodes } from "./kept-nodes.ts";
import { startAs } from "./launch.ts";

/** A relaunch copies these keys. The other keys of Argo and millrace describe only the earlier run. */
const COPIED_KEYS = [
  TEMPLATE_LABEL,
  CLUSTER_TEMPLATE_LABEL,
  SCHEDULE_LABEL,
  INSTANCE_LABEL,
  SCHEDULED_TIME_ANNOTATION,
  RUN_ANNOTATION,
  APP_LABEL,
];
const OWN_PREFIXES = [ARGO_PREFIX, "millrace.dev/", "kubectl.kubernetes.io/"];

/** Starts a new run with the same inputs, from the template as it is now. The earlier run is left as it is. */
export async function relaunch(
  client: KubeClient,
  ref: RunRef,
  { user, fromFailed }: { readonly user: string; readonly fromFailed?: boolean },
  signal: AbortSignal,
): Promise<KubeObject> {
  const earlier = await readWorkflow(client.until(signal), ref);
  if (fromFailed) refuseUnlessFailed(earlier);
  const workflow = copyOf(earlier);
  const awx = await awxRelaunch(client.until(signal), earlier, workflow, user, fromFailed);
  if (awx) return startAs(client, user, awx.workflow, signal, awx.passwords);
  const status = fromFailed ? resumedStatus(earlier, workflow.metadata.name, timestamp(client.now())) : undefined;
  return startAs(client, user, { ...workflow, status }, signal);
}

function copyOf(earlier: KubeObject): KubeObject {
  const { name, generateName, namespace, labels, annotations, ownerReferences } = earlier.metadata;
  const { schedule, template, templateKind } = summarise(earlier);
  const base = schedule ?? (templateKind ? template : (generateName ?? name));
  return {
    ...WORKFLOWS,
    metadata: {
      name: newRunName(base),
      namespace,
      labels: { ...copiedEntries(labels), [RELAUNCHED_LABEL]: name },
      annotations: copiedEntries(annotations),
      ownerReferences: ownerReferences?.filter(({ kind }) => kind === "CronWorkflow"),
    },
    spec: without(fieldsAt(earlier, "spec"), ["shutdown", "suspend"]),
  };
}

function copiedEntries(entries: Readonly<Record<string, string>> = {}): Record<string, string> {
  const isCopied = (key: string): boolean =>
    COPIED_KEYS.includes(key) || !OWN_PREFIXES.some((own) => key.startsWith(own));
  return Object.fromEntries(Object.entries(entries).filter(([key]) => isCopied(key)));
}

function refuseUnlessFailed(earlier: KubeObject): void {
  const { name, status } = summarise(earlier);
  if (status !== "failed" && status !== "canceled") {
    throw new RunError("conflict", `Run ${name} is ${status}. Only a failed or canceled run has steps to take up.`);
  }
  refuseOffloaded(earlier);
}

function resumedStatus(earlier: KubeObject, newName: string, now: string): Fields {
  const nodes = keptNodes(nodesOf(earlier), earlier.metadata.name, newName, now);
  return {
    ...(isCompressed(earlier) ? { compressedNodes: compress(nodes) } : { nodes }),
    outputs: valueAt(earlier, "status", "outputs"),
    // Argo keeps a failed run's volumes, with whatever the kept steps wrote there.
    persistentVolumeClaims: valueAt(earlier, "status", "persistentVolumeClaims"),
  };
}
