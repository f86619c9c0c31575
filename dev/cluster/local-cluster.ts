import { setMaxListeners } from "node:events";
import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { connect } from "./api.ts";
import { apiServerReady, installArgoCrds, prepareControlPlane, startApiServer, startEtcd } from "./api-server.ts";
import { allSteps, apiServerSteps, build, type Report } from "./build.ts";
import type { Daemon } from "./child.ts";
import {
  allowRuns,
  argoConfigName,
  argoReady,
  configureArgo,
  startArgoController,
  startControllerManager,
} from "./controllers.ts";
import { eventually } from "./eventually.ts";
import { tryLock } from "./lock.ts";
import { startNode } from "./node/node.ts";
import { requireHost } from "./prerequisites.ts";
import { linkPrograms } from "./programs.ts";
import { removeFolder } from "./remove-folder.ts";

/** A whole cluster in a folder. It starts in two stages, so that its API is usable while the rest is being built. */
export class LocalCluster {
  readonly kubeconfig: string;
  readonly bin: string;
  readonly #state: string;
  readonly #ended = new AbortController();
  readonly #background: Promise<void>[] = [];
  readonly #cleanUps: (() => unknown)[] = [];

  constructor(
    readonly folder: string,
    readonly report: Report,
  ) {
    this.kubeconfig = join(folder, "kubeconfig");
    this.bin = join(folder, "bin");
    this.#state = join(folder, "state");
    setMaxListeners(0, this.#ended.signal);
  }

  /** Aborts when the cluster is stopped, or with the cause when a part of it fails. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  /** Resolves once the API server has Argo's CRDs. `complete` resolves once workflows run. Call `stop` in any case. */
  async start(signal: AbortSignal): Promise<{ complete: Promise<void> }> {
    signal.throwIfAborted();
    signal.addEventListener("abort", () => this.#ended.abort(signal.reason));
    await requireHost();
    await this.#claimFolder();
    const { built } = await this.#buildApiServer();
    const plane = await prepareControlPlane(this.#state, this.kubeconfig);
    const api = connect(plane.access, this.ended);
    this.#supervise(startEtcd(plane));
    this.#supervise(startApiServer(plane));
    await apiServerReady(api, this.ended);
    await installArgoCrds(plane.access, "full", this.ended);

    const complete = this.#inBackground(async () => {
      await built;
      await configureArgo(api, argoConfigName);
      await allowRuns(api, { kind: "Group", name: "system:serviceaccounts" });
      this.#supervise(startControllerManager(this.kubeconfig, this.#state));
      this.#supervise(startArgoController(this.kubeconfig, join(this.#state, "workflow-controller.log")));
      const node = await startNode(plane.access, join(this.#state, "node"), this.report);
      this.#cleanUps.push(node.stop);
      await argoReady(api, "argo", this.ended);
      await eventually(() => api("GET", "/api/v1/namespaces/default/serviceaccounts/default"), { signal: this.ended });
    });
    return { complete };
  }

  async stop(): Promise<void> {
    this.#ended.abort(new Error("The cluster was stopped."));
    await Promise.all(this.#background);
    while (this.#cleanUps.length > 0) await this.#cleanUps.pop()?.();
  }

  async #claimFolder(): Promise<void> {
    await mkdir(this.folder, { recursive: true });
    const unlock = await tryLock(this.folder);
    if (!unlock) throw new Error(`A cluster is already running in ${this.folder}.`);
    // The logs stay for a post-mortem, until the next start.
    const forget = (): Promise<unknown> =>
      Promise.all([rm(this.kubeconfig, { force: true }), removeFolder(join(this.#state, "etcd"))]);
    this.#cleanUps.push(unlock, forget);
    await forget();
    await removeFolder(this.#state);
    linkPrograms(this.bin);
  }

  async #buildApiServer(): Promise<{ built: Promise<void> }> {
    let built = Promise.resolve();
    await new Promise<void>((resolve, reject) => {
      const check = (): void => void (apiServerSteps.every((step) => step.isDone()) && resolve());
      built = this.#inBackground(() => build(allSteps, this.ended, this.report, check));
      built.then(check, reject);
      check();
    });
    return { built };
  }

  /** A failure ends the cluster, and stopping waits for the work to give up. */
  #inBackground(work: () => Promise<void>): Promise<void> {
    const result = work();
    const settled = result.catch((error) => this.#ended.abort(error));
    this.#background.push(settled);
    return result;
  }

  #supervise(daemon: Daemon): void {
    this.#cleanUps.push(daemon.stop);
    daemon.crashed.addEventListener("abort", () => this.#ended.abort(daemon.crashed.reason));
  }
}
