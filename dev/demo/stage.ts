import { randomBytes } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { type Api, connect } from "../cluster/api.ts";
import { run, runJob } from "../cluster/child.ts";
import { createNamespace, requireArgo } from "../cluster/controllers.ts";
import { eventually } from "../cluster/eventually.ts";
import { readKubeconfig } from "../cluster/kubeconfig.ts";
import { LocalCluster } from "../cluster/local-cluster.ts";
import { tryLock } from "../cluster/lock.ts";
import { removeFolder } from "../cluster/remove-folder.ts";
import { type GitRepo, startGitServer } from "../servers/git-server.ts";
import { done, heading, note, say, showCommand } from "./narration.ts";
import { program, type Service, startService } from "./service.ts";

/** What the scenes play on: a cluster, a git repository and the service. The fields are set by `open`. */
export class Stage {
  kubeconfig!: string;
  namespace!: string;
  api!: Api;
  repo!: GitRepo;
  service!: Service;
  /** Resolves when workflows can run. On a first start that is minutes after syncing works. */
  canRun: Promise<void> = Promise.resolve();
  readonly #ended = new AbortController();
  readonly #cleanUps: (() => unknown)[] = [];

  constructor(
    readonly folder: string,
    interrupted: AbortSignal,
  ) {
    this.#endWith(interrupted);
  }

  /** Aborts on an interruption, or when the cluster or the service fails. */
  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  async open(): Promise<void> {
    await run("git", ["--version"]).catch(() => Promise.reject(new Error("The demo needs git on the PATH.")));
    await mkdir(this.folder, { recursive: true });
    const unlock = await tryLock(this.folder);
    if (!unlock) throw new Error(`The demo is already running in ${this.folder}.`);
    this.#cleanUps.push(unlock);
    for (const leftover of ["git", "cache"]) await removeFolder(join(this.folder, leftover));

    heading("Starting a cluster, a git server and millrace");
    const existing = process.env.MILLRACE_TEST_KUBECONFIG;
    await (existing ? this.#useCluster(resolve(existing)) : this.#startCluster());
    done(`Kubernetes is up, with namespace ${this.namespace}`);

    const server = await startGitServer({ root: join(this.folder, "git") });
    this.#cleanUps.push(server.stop);
    this.repo = await server.newRepo("workflows");
    await this.repo.commitFolder(fileURLToPath(new URL("../../examples", import.meta.url)));
    await this.repo.git("remote", "add", "origin", this.repo.url);
    await this.repo.git("push", "--quiet", "--set-upstream", "origin", "main");
    done(`${this.repo.url} holds examples/`);

    this.service = await startService(this.folder, this.kubeconfig, this.repo.url, this.namespace);
    this.#cleanUps.push(this.service.stop);
    this.#endWith(this.service.crashed);
    await this.until(async () => (await fetch(`${this.service.url}/healthz`)).ok);
    done(`millrace serves ${this.service.url}, as ${this.service.config} says`);
  }

  async close(): Promise<void> {
    while (this.#cleanUps.length > 0) await this.#cleanUps.pop()?.();
  }

  /** Patient, because a build may have the processors. */
  until<T>(attempt: () => Promise<T>): Promise<T> {
    return eventually(attempt, { signal: this.signal, timeout: 300_000 });
  }

  /** Shows a command, runs it in the demo's namespace, and shows and returns its output. */
  async millrace(...args: string[]): Promise<string> {
    showCommand(`millrace ${args.map((arg) => (arg.includes(" ") ? `"${arg}"` : arg)).join(" ")}`);
    const output = await this.#run(args, note);
    say(output);
    return output;
  }

  /** Waits until a run has this status, and fails if it ends otherwise. */
  async runReaches(name: string, wanted: string): Promise<void> {
    for (;;) {
      const { status } = JSON.parse(await this.#run(["run", "get", name, "-o", "json"]));
      if (status === wanted) break;
      if (!["pending", "running", "waiting"].includes(status)) throw new Error(`Run ${name} ended as ${status}.`);
      await sleep(1000);
    }
    done(`${name} is ${wanted}`);
  }

  #run(args: readonly string[], onStderr?: (text: string) => void): Promise<string> {
    const options = { signal: this.signal, env: { KUBECONFIG: this.kubeconfig }, onStderr };
    return runJob(process.execPath, [program, ...args, "-n", this.namespace], options);
  }

  async #startCluster(): Promise<void> {
    const cluster = new LocalCluster(join(this.folder, "cluster"), note);
    this.#cleanUps.push(() => cluster.stop());
    this.#endWith(cluster.ended);
    this.canRun = (await cluster.start(this.signal)).complete;
    await this.#enter(cluster.kubeconfig, "demo");
  }

  async #useCluster(kubeconfig: string): Promise<void> {
    await this.#enter(kubeconfig, `demo-${randomBytes(3).toString("hex")}`);
    const path = `/api/v1/namespaces/${this.namespace}`;
    this.#cleanUps.push(() => this.api("DELETE", path).catch((error) => note(error.message)));
  }

  async #enter(kubeconfig: string, namespace: string): Promise<void> {
    this.kubeconfig = kubeconfig;
    this.namespace = namespace;
    this.api = connect(readKubeconfig(kubeconfig));
    await requireArgo(this.api);
    await createNamespace(this.api, namespace);
  }

  #endWith(signal: AbortSignal): void {
    signal.addEventListener("abort", () => this.#ended.abort(signal.reason));
  }
}
