import pLimit from "p-limit";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { debug } from "../../lib/debug.ts";
import { messageOf } from "../../lib/errors.ts";
import type { AppId } from "../../state/ownership.ts";
import { markAnnotations } from "../mark.ts";
import type { Run } from "../run.ts";
import { runTarget } from "../workflow.ts";

export type Warn = (fields: object, message: string) => void;

/** Annotates runs with their commit, one at a time, so that it is still known once it has left the record's history. */
export class Marker {
  readonly #client: KubeClient;
  readonly #app: AppId;
  readonly #warn: Warn;
  readonly #signal: AbortSignal;
  readonly #mutex = pLimit(1);
  /** The commit to write, by the run's UID. */
  readonly #pending = new Map<string, string>();
  readonly #forbiddenNamespaces = new Set<string>();

  constructor(client: KubeClient, app: AppId, warn: Warn, signal: AbortSignal) {
    this.#client = client.until(signal);
    this.#app = app;
    this.#warn = warn;
    this.#signal = signal;
  }

  add(run: Run, revision: string): void {
    if (!this.#pending.has(run.uid))
      void this.#mutex(() => this.#write(run).finally(() => this.#pending.delete(run.uid)));
    this.#pending.set(run.uid, revision);
  }

  async #write(run: Run): Promise<void> {
    const revision = this.#pending.get(run.uid);
    if (!revision || this.#signal.aborted) return;
    const fields = { app: this.#app.name, namespace: run.namespace, run: run.name };
    if (this.#forbiddenNamespaces.has(run.namespace)) {
      const reason = "an earlier patch in its namespace was forbidden";
      return debug("annotating a run skipped", { ...fields, reason });
    }
    const metadata = { uid: run.uid, annotations: markAnnotations(run.name, this.#app, revision) };
    try {
      await this.#client.patch(runTarget(run), { metadata });
    } catch (error) {
      if (this.#signal.aborted || hasStatus(error, 404, 409)) return;
      if (hasStatus(error, 403)) this.#forbiddenNamespaces.add(run.namespace);
      this.#warn(fields, `The run's commit is not written on it: ${messageOf(error)}`);
    }
  }
}
