import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { constants } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { V1Container, V1ContainerState, V1ContainerStatus } from "@kubernetes/client-node";
import { ContainerLog } from "./container-log.ts";
import { environmentOf, expand } from "./environment.ts";
import { now, type PodContext } from "./pod-context.ts";
import { type Process, startSandbox } from "./sandbox.ts";
import { mountsOf, type Volumes } from "./volumes.ts";

export type Role = "init" | "sidecar" | "main";

/** One container of a pod, through all its restarts. */
export class Container {
  state: V1ContainerState;
  log?: ContainerLog;
  previousLog?: ContainerLog;
  #lastState: V1ContainerState = {};
  #restartCount = 0;
  #id?: string;
  #process?: Process;
  #onRunning = (): void => {};
  readonly #stopping = new AbortController();
  readonly #folder: string;
  readonly running = new Promise<void>((resolve) => {
    this.#onRunning = resolve;
  });

  constructor(
    readonly context: PodContext,
    readonly spec: V1Container,
    readonly role: Role,
    readonly onChange: () => void,
  ) {
    this.#folder = join(context.podFolder, "containers", spec.name);
    this.state = { waiting: { reason: context.pod.spec.initContainers ? "PodInitializing" : "ContainerCreating" } };
  }

  get succeeded(): boolean {
    return this.state.terminated?.exitCode === 0;
  }

  get status(): V1ContainerStatus {
    const { name, image = "" } = this.spec;
    const started = Boolean(this.state.running);
    const ready = this.role === "init" ? this.succeeded : started;
    const history = { state: this.state, lastState: this.#lastState, restartCount: this.#restartCount };
    return { name, image, imageID: image, containerID: this.#id, started, ready, ...history };
  }

  /** Resolves when the container has ended for good, or was stopped before it could start. */
  async run(volumes: Volumes): Promise<void> {
    const { signal } = this.#stopping;
    const pause = (seconds: number): Promise<void> => sleep(seconds * 1000, undefined, { signal }).catch(() => {});
    while (!signal.aborted) {
      try {
        await this.#runOnce(volumes);
      } catch (error) {
        this.#enter({ waiting: { reason: "CreateContainerConfigError", message: (error as Error).message } });
        await pause(1);
        continue;
      }
      if (signal.aborted || !this.#shouldRestart()) break;
      this.#lastState = this.state;
      this.previousLog = this.log;
      this.#enter({ waiting: { reason: "CrashLoopBackOff", message: "back-off restarting failed container" } });
      // A tenth of the kubelet's delays, so that tests see a restart soon.
      await pause(Math.min(2 ** this.#restartCount, 30));
    }
    if (this.state.waiting && this.#lastState.terminated) this.state = this.#lastState;
    this.onChange();
  }

  signal(number: number): void {
    this.#process?.signal(number);
  }

  stop(graceSeconds: number): void {
    if (!this.#stopping.signal.aborted) this.#process?.terminate();
    this.#stopping.abort();
    setTimeout(() => this.signal(constants.signals.SIGKILL), graceSeconds * 1000).unref();
  }

  async #runOnce(volumes: Volumes): Promise<void> {
    const log = new ContainerLog();
    const messageFile = join(this.#folder, "termination-log");
    await mkdir(this.#folder, { recursive: true });
    await writeFile(messageFile, "");
    const process = await this.#start(volumes, messageFile, log);
    this.#process = process;
    if (this.#stopping.signal.aborted) process.signal(constants.signals.SIGKILL);
    if (this.log) this.#restartCount++;
    this.log = log;
    this.#id = `stand-in://${randomUUID()}`;
    const startedAt = now();
    this.#enter({ running: { startedAt } });
    this.#onRunning();

    const exitCode = await process.exited;
    log.close();
    let message = (await readFile(messageFile)).subarray(-4096).toString();
    if (!message && exitCode !== 0 && this.spec.terminationMessagePolicy === "FallbackToLogsOnError") {
      message = log.tail(80).subarray(-2048).toString();
    }
    const reason = exitCode === 0 ? "Completed" : "Error";
    // Not announced yet: a container that will restart must never look finished.
    this.state = { terminated: { exitCode, reason, message, startedAt, finishedAt: now(), containerID: this.#id } };
  }

  async #start(volumes: Volumes, messageFile: string, log: ContainerLog): Promise<Process> {
    const { context, spec } = this;
    const own = await environmentOf(context, spec);
    const command = commandOf(spec).map((word) => expand(word, own));
    if (command.length === 0) return idle(this.role);
    const message = {
      source: messageFile,
      target: spec.terminationMessagePath ?? "/dev/termination-log",
      isFile: true,
    };
    const mounts = [...(await mountsOf(spec, volumes, own)), message];
    const env = new Map([...context.image.env, ["HOSTNAME", context.pod.metadata.name], ...own]);
    const sandbox = { command, env, mounts, workingDir: spec.workingDir ?? "/" };
    return startSandbox(context.image, sandbox, this.#folder, (chunk) => log.write(chunk));
  }

  #shouldRestart(): boolean {
    const policy = this.spec.restartPolicy ?? this.context.pod.spec.restartPolicy;
    if (policy === "Never") return false;
    return !this.succeeded || (policy === "Always" && this.role !== "init");
  }

  #enter(state: V1ContainerState): void {
    this.state = state;
    this.onChange();
  }
}

/** Arguments alone are a command if they start with a program, as in an image that has no entry point. */
function commandOf({ command, args = [] }: V1Container): string[] {
  if (command?.length) return [...command, ...args];
  const [first] = args;
  return first && existsSync(first.startsWith("/") ? first : `/usr/bin/${first}`) ? args : [];
}

/** Stands in for an image's own entry point: a server that stays up, or an initialisation that succeeds. */
function idle(role: Role): Process {
  let end = (): void => {};
  const exited = new Promise<number>((resolve) => {
    end = () => resolve(0);
  });
  if (role === "init") end();
  return { exited, signal: end, terminate: end };
}
