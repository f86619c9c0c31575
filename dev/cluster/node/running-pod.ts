import { setTimeout as sleep } from "node:timers/promises";
import type { V1PodCondition, V1PodStatus } from "@kubernetes/client-node";
import { ApiError, ignore } from "../api.ts";
import { removeFolder } from "../remove-folder.ts";
import { Container } from "./container.ts";
import { hostIP, now, type Pod, type PodContext, podPath } from "./pod-context.ts";
import { prepareVolumes, type Volumes } from "./volumes.ts";

/** Runs one pod's containers in the kubelet's order, and keeps its status true. */
export class RunningPod {
  readonly containers: readonly Container[];
  /** Resolves when no process of the pod is left. */
  readonly finished: Promise<void>;
  readonly #init: readonly Container[];
  readonly #main: readonly Container[];
  readonly #startTime = now();
  readonly #stopping = new AbortController();
  #conditions: V1PodCondition[] = [];
  #failure?: { reason: string; message: string };
  #deadline?: NodeJS.Timeout;
  #initialized = false;
  #ended = false;
  #deleting = false;
  #published = "";
  #publishing = Promise.resolve();

  constructor(readonly context: PodContext) {
    const { initContainers = [], containers } = context.pod.spec;
    const publish = (): void => this.#publish();
    this.#init = initContainers.map(
      (spec) => new Container(context, spec, spec.restartPolicy === "Always" ? "sidecar" : "init", publish),
    );
    this.#main = containers.map((spec) => new Container(context, spec, "main", publish));
    this.containers = [...this.#init, ...this.#main];
    this.finished = this.#run().catch((error) => context.report(`Pod ${context.pod.metadata.name}: ${error}`));
  }

  /** Acts on what may change in a live pod: its deadline, and its deletion. */
  update(pod: Pod): void {
    clearTimeout(this.#deadline);
    const seconds = pod.spec.activeDeadlineSeconds;
    if (seconds !== undefined && !this.#ended) {
      const left = this.#startTime.getTime() + seconds * 1000 - Date.now();
      this.#deadline = setTimeout(() => this.#expire(), Math.min(left, 2 ** 31 - 1)).unref();
    }
    if (!pod.metadata.deletionTimestamp) return;
    this.stop(pod.metadata.deletionGracePeriodSeconds);
    if (!this.#deleting) void this.#confirmDeletion();
    this.#deleting = true;
  }

  /** Sidecars outlive the other containers, unless there is no time. */
  stop(graceSeconds = this.#grace): void {
    this.#stopping.abort();
    for (const container of this.containers) {
      if (container.role !== "sidecar" || !container.state.running || graceSeconds === 0) container.stop(graceSeconds);
    }
  }

  get #grace(): number {
    return this.context.pod.spec.terminationGracePeriodSeconds ?? 30;
  }

  async #run(): Promise<void> {
    const volumes = await this.#mountVolumes();
    const sidecars: Promise<void>[] = [];
    if (volumes && (await this.#initialize(volumes, sidecars))) {
      await Promise.all(this.#main.map((container) => container.run(volumes)));
    }
    for (const container of this.#init) container.stop(this.#grace);
    await Promise.all(sidecars);
    clearTimeout(this.#deadline);
    this.#ended = true;
    this.#publish();
    await removeFolder(this.context.podFolder);
  }

  async #mountVolumes(): Promise<Volumes | undefined> {
    while (!this.#stopping.signal.aborted) {
      try {
        return await prepareVolumes(this.context);
      } catch (error) {
        const waiting = { reason: "ContainerCreating", message: (error as Error).message };
        for (const container of this.containers) container.state = { waiting };
        this.#publish();
        await sleep(500);
      }
    }
    return undefined;
  }

  async #initialize(volumes: Volumes, sidecars: Promise<void>[]): Promise<boolean> {
    for (const container of this.#init) {
      const run = container.run(volumes);
      if (container.role === "sidecar") sidecars.push(run);
      await (container.role === "sidecar" ? Promise.race([run, container.running]) : run);
      if (container.role === "init" && !container.succeeded) return false;
    }
    this.#initialized = true;
    return true;
  }

  #expire(): void {
    const message = "Pod was active on the node longer than the specified deadline";
    this.#failure = { reason: "DeadlineExceeded", message };
    this.stop();
  }

  async #confirmDeletion(): Promise<void> {
    const { api, pod, report } = this.context;
    await this.finished;
    await this.#publishing;
    const options = { gracePeriodSeconds: 0, preconditions: { uid: pod.metadata.uid } };
    await api("DELETE", podPath(pod), options)
      .catch(ignore(404))
      .catch(ignore(409))
      .catch((error) => report(error.message));
  }

  #phase(): string {
    if (this.#ended) return !this.#failure && this.#main.every((main) => main.succeeded) ? "Succeeded" : "Failed";
    return this.#main.every((container) => container.log) ? "Running" : "Pending";
  }

  #status(): V1PodStatus {
    const ready = this.#initialized && this.containers.every((container) => container.status.ready);
    const facts = { Initialized: this.#initialized, ContainersReady: ready, Ready: ready };
    this.#conditions = Object.entries(facts).map(([type, holds]) => {
      const status = holds ? "True" : "False";
      const unchanged = this.#conditions.find((old) => old.type === type && old.status === status);
      return unchanged ?? { type, status, lastTransitionTime: now() };
    });
    return {
      phase: this.#phase(),
      ...(this.#ended && this.#failure),
      conditions: this.#conditions,
      hostIP,
      podIP: this.context.podIP,
      startTime: this.#startTime,
      initContainerStatuses: this.#init.map((container) => container.status),
      containerStatuses: this.#main.map((container) => container.status),
    };
  }

  /** Changes that come close together make one write. */
  #publish(): void {
    this.#publishing = this.#publishing.then(async () => {
      await sleep(20);
      const { api, pod, report } = this.context;
      const patch = JSON.stringify({ metadata: { uid: pod.metadata.uid }, status: this.#status() });
      if (patch === this.#published) return;
      try {
        await api("PATCH", `${podPath(pod)}/status`, patch, "application/strategic-merge-patch+json");
        this.#published = patch;
      } catch (error) {
        if (error instanceof ApiError && error.status < 500) {
          if (!this.#stopping.signal.aborted && error.status !== 404) report(error.message);
        } else setTimeout(() => this.#publish(), 1000).unref();
      }
    });
  }
}
