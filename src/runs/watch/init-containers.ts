import type { KubeClient } from "../../kube/client.ts";
import { debugError } from "../../lib/debug.ts";
import { listAt, textAt, valueAt } from "../../lib/fields.ts";
import { groupBy } from "../../lib/graph.ts";
import type { KubeObject } from "../../model/object.ts";
import type { Run } from "../run.ts";
import { ARGO_PREFIX } from "../workflow.ts";

const RUN_LABEL = `${ARGO_PREFIX}workflow`;
const PENDING_PODS = { apiVersion: "v1", kind: "Pod", labelSelector: RUN_LABEL, fieldSelector: "status.phase=Pending" };
/** Most pods start within this time, and are then never read. */
const USUAL_START_MS = 10_000;

/**
 * Finds the runs whose pending pods are at work in an init container, as when Argo downloads a large artifact. The
 * Workflow does not tell that from a pod whose volume is missing, so the pods have to be read.
 */
export class InitContainers {
  readonly #client: KubeClient;
  /** By the run's UID. It is Infinity while the work goes on. */
  #workedUntilMs: ReadonlyMap<string, number> = new Map();

  constructor(client: KubeClient) {
    this.#client = client;
  }

  workedUntilMs(uid: string): number {
    return this.#workedUntilMs.get(uid) ?? 0;
  }

  /** A run whose pods cannot be read counts as stuck. */
  async check(runs: Iterable<Run>): Promise<void> {
    const now = this.#client.now();
    const waiting = [...runs].filter(({ progress }) => (progress.stuckMs ?? now) < now - USUAL_START_MS);
    const next = new Map<string, number>();
    for (const [namespace, inNamespace] of groupBy(waiting, (run) => [run.namespace])) {
      const pods = await this.#client.list({ ...PENDING_PODS, namespace }).catch((error) => {
        debugError("init containers are not looked for", error, { namespace });
        return [];
      });
      const podsOf = groupBy(pods, ({ metadata }) => [metadata.labels?.[RUN_LABEL]]);
      for (const { uid, name } of inNamespace) {
        const isWorking = podsOf.get(name)?.every(isInitializing);
        next.set(uid, isWorking ? Number.POSITIVE_INFINITY : Math.min(this.workedUntilMs(uid), now));
      }
    }
    this.#workedUntilMs = next;
  }
}

/** A sidecar is an init container too, and may run while another cannot start. */
function isInitializing(pod: KubeObject): boolean {
  const states = listAt(pod, "status", "initContainerStatuses").map((status) => valueAt(status, "state"));
  const isFailing = (state: unknown): boolean =>
    (textAt(state, "waiting", "reason") ?? "PodInitializing") !== "PodInitializing";
  return states.some((state) => valueAt(state, "running")) && !states.some(isFailing);
}
