import { once } from "node:events";
import pLimit from "p-limit";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus, isTransient } from "../../kube/errors.ts";
import { type Change, Informer } from "../../kube/informer.ts";
import { abortable, childController } from "../../lib/async.ts";
import { CodedError, messageOf } from "../../lib/errors.ts";
import { numberAt, textAt, valueAt } from "../../lib/fields.ts";
import { POD } from "../../model/kinds.ts";
import type { KubeObject } from "../../model/object.ts";
import { timeMs } from "../workflow.ts";
import { ContainerLog, containerStatuses } from "./container-log.ts";
import type { TimedLine } from "./cursor.ts";

export interface LogLine extends TimedLine {
  readonly namespace: string;
  readonly pod: string;
  readonly container: string;
  /** This is set in the logs of a run. */
  readonly step?: string;
}

export interface LogSink {
  /** Reading waits for a promise that this returns, and ends if it rejects. */
  line(line: LogLine): void | Promise<void>;
  notice(text: string): void;
}

export interface LogChoice {
  readonly follow?: boolean;
  /** How many earlier lines to show of each container that has already started. */
  readonly tail?: number;
  readonly container?: string;
  /** A stream that is silent for this long is opened again. */
  readonly idleMs?: number;
}

interface PodQuery extends LogChoice {
  readonly namespaces: readonly string[];
  readonly labelSelector?: string;
  /** Decides once for each pod whether to read it. */
  select?(pod: KubeObject): boolean | Promise<boolean>;
  /** Decides which containers to read when none is named. */
  wants?(pod: KubeObject, container: string): boolean;
  /** Once this resolves, following ends with the pods that exist then. */
  readonly until?: Promise<unknown>;
}

interface FollowedContainer {
  readonly log: ContainerLog;
  /** The `restartCount` of the first instance that is not being read yet. */
  next: number;
  reading: Promise<void>;
}

interface KnownPod {
  readonly isSelected: Promise<boolean>;
  readonly containers: Map<string, FollowedContainer>;
}

const IDLE_MS = 15_000;

/** Passes on each line of the chosen pods once, and returns how many containers it read. */
export async function podLogs(
  client: KubeClient,
  query: PodQuery,
  sink: LogSink,
  signal: AbortSignal,
): Promise<number> {
  const controller = childController(signal);
  try {
    return await abortable(new PodLogs(client, query, sink, controller).run(), controller.signal);
  } finally {
    controller.abort();
  }
}

class PodLogs {
  readonly #client: KubeClient;
  readonly #query: PodQuery;
  readonly #sink: LogSink;
  readonly #controller: AbortController;
  readonly #pods = new Map<string | undefined, KnownPod>();
  readonly #readings = new Set<Promise<void>>();
  /** Logs that are already written come one after another, not mixed. */
  readonly #mutex = pLimit(1);
  #containers = 0;
  #failures = 0;

  constructor(client: KubeClient, query: PodQuery, sink: LogSink, controller: AbortController) {
    this.#client = client.until(controller.signal);
    this.#query = query;
    this.#sink = sink;
    this.#controller = controller;
  }

  async run(): Promise<number> {
    await this.#listPods(true);
    if (this.#query.follow) {
      const watching = childController(this.#controller.signal);
      for (const namespace of this.#query.namespaces) this.#watch(namespace, watching.signal);
      await (this.#query.until ?? once(watching.signal, "abort"));
      watching.abort();
      await this.#listPods(false);
    }
    while (this.#readings.size > 0) await Promise.all(this.#readings);
    if (this.#failures === 0) return this.#containers;
    throw new CodedError("logs-incomplete", `${this.#failures} of ${this.#containers} logs could not be read in full.`);
  }

  async #listPods(isFirst: boolean): Promise<void> {
    const { namespaces, labelSelector } = this.#query;
    const lists = await Promise.all(
      namespaces.map((namespace) => this.#client.list({ ...POD, namespace, labelSelector })),
    );
    const age = (pod: KubeObject): number => timeMs(pod.metadata.creationTimestamp);
    for (const pod of lists.flat().sort((one, other) => age(one) - age(other))) await this.#onPod(pod, isFirst);
  }

  #watch(namespace: string, signal: AbortSignal): void {
    const onChange = ({ before, after }: Pick<Change<KubeObject>, "before" | "after">): void => {
      if (before && before.metadata.uid !== after?.metadata.uid) this.#pods.delete(before.metadata.uid);
      if (after) this.#onPod(after, false).catch((error) => this.#controller.abort(error));
    };
    // A refused watch is an error here, because polling would silently miss short-lived pods.
    const onError = (error: unknown): void => {
      if (!isTransient(error)) this.#controller.abort(error);
    };
    const collection = { ...POD, namespace, labelSelector: this.#query.labelSelector };
    const informer = Informer.acquire(this.#client, { collection, view: "pod statuses", transform: trimPod }, signal);
    informer.subscribe({ onChange, onError }, signal);
    for (const after of informer.items()) onChange({ after });
    informer.start();
  }

  async #onPod(pod: KubeObject, isFirst: boolean): Promise<void> {
    const { uid } = pod.metadata;
    const { select, wants, container: named } = this.#query;
    const known = this.#pods.get(uid) ?? {
      isSelected: Promise.resolve(select?.(pod) ?? true),
      containers: new Map(),
    };
    this.#pods.set(uid, known);
    if (!(await known.isSelected)) return;
    for (const status of containerStatuses(pod)) {
      const container = textAt(status, "name") ?? "";
      const isWanted = named === undefined ? (wants?.(pod, container) ?? true) : named === container;
      if (isWanted && hasStarted(status)) this.#readNewInstances(known, pod, status, isFirst);
    }
  }

  #readNewInstances({ containers }: KnownPod, pod: KubeObject, status: unknown, isFirst: boolean): void {
    const container = textAt(status, "name") ?? "";
    const latest = numberAt(status, "restartCount") ?? 0;
    if (!containers.has(container)) this.#containers++;
    const followed = containers.get(container) ?? {
      log: new ContainerLog(this.#client, pod, container, this.#controller.signal),
      next: isFirst ? latest : 0,
      reading: Promise.resolve(),
    };
    containers.set(container, followed);
    const source = { namespace: pod.metadata.namespace ?? "", pod: pod.metadata.name, container };
    const isQueued = isFirst && !(this.#query.follow && valueAt(status, "state", "running"));
    for (; followed.next <= latest; followed.next++) {
      const instance = followed.next;
      const read = (): Promise<void> => this.#read(followed.log, instance, source, isFirst);
      const reading = isQueued ? this.#mutex(read) : followed.reading.then(read);
      followed.reading = reading;
      this.#readings.add(reading);
      void reading.then(() => this.#readings.delete(reading));
    }
  }

  async #read(
    log: ContainerLog,
    instance: number,
    source: Omit<LogLine, keyof TimedLine>,
    isFirst: boolean,
  ): Promise<void> {
    const { follow = false, tail, idleMs = IDLE_MS } = this.#query;
    const onLine = (line: TimedLine): void | Promise<void> =>
      this.#sink.line({ ...source, ...line })?.catch((error) => this.#controller.abort(error));
    const name = `${source.pod}/${source.container}`;
    try {
      const isComplete = await log.read(instance, { follow, tail: isFirst ? tail : undefined, idleMs, onLine });
      if (!isComplete) this.#sink.notice(`The log of ${name} was removed, so its last lines may be missing.`);
    } catch (error) {
      if (hasStatus(error, 401, 403)) this.#controller.abort(error);
      if (this.#controller.signal.aborted) return;
      this.#failures++;
      this.#sink.notice(`The log of ${name} cannot be read: ${messageOf(error)}`);
    }
  }
}

function trimPod({ apiVersion, kind, metadata, status }: KubeObject): KubeObject {
  return { apiVersion, kind, metadata: { ...metadata, managedFields: undefined }, status };
}

function hasStarted(status: unknown): boolean {
  // This is how the kubelet reports a container that its pod never got to, or has lost.
  if (textAt(status, "state", "terminated", "reason") === "ContainerStatusUnknown") return false;
  return Boolean(
    valueAt(status, "state", "running") ??
      valueAt(status, "state", "terminated") ??
      valueAt(status, "lastState", "terminated"),
  );
}
