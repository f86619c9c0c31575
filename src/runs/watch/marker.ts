import type { KubeClient } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { messageOf } from "../../lib/errors.ts";
import type { AppId } from "../../state/ownership.ts";
import { markAnnotations } from "../mark.ts";
import type { Run } from "../run.ts";
import { runTarget } from "../workflow.ts";
import type { Log } from "./feed.ts";

/** Writes the commit on runs, one at a time, so that it is still known when the record's history has moved on. */
export class Marker {
  readonly #client: KubeClient;
  readonly #app: AppId;
  readonly #log: Log;
  readonly #signal: AbortSignal;
  readonly #queue = new Map<string, { run: Run; revision: string }>();
  readonly #refusing = new Set<string>();

  constructor(client: KubeClient, app: AppId, log: Log, signal: AbortSignal) {
    this.#client = client.until(signal);
    this.#app = app;
    this.#log = log;
    this.#signal = signal;
  }

  add(run: Run, revision: string): void {
    const isIdle = this.#queue.size === 0;
    this.#queue.set(run.uid, { run, revision });
    if (isIdle) void this.#drain();
  }

  async #drain(): Promise<void> {
    for (const [uid, { run, revision }] of this.#queue) {
      if (!this.#signal.aborted && !this.#refusing.has(run.namespace)) await this.#write(run, revision);
      this.#queue.delete(uid);
    }
  }

  async #write(run: Run, revision: string): Promise<void> {
    const metadata = { uid: run.uid, annotations: markAnnotations(run.name, this.#app, revision) };
    try {
      await this.#client.patch(runTarget(run), { metadata });
    } catch (error) {
      if (this.#signal.aborted || hasStatus(error, 404, 409)) return;
      if (hasStatus(error, 403)) this.#refusing.add(run.namespace);
      const fields = { app: this.#app.name, namespace: run.namespace, run: run.name };
      this.#log.warn(fields, `The run's commit is not written on it: ${messageOf(error)}`);
    }
  }
}
