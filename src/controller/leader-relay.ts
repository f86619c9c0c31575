import type { Logger } from "pino";
import type { AppConfig } from "../config/schema.ts";
import type { KubeClient } from "../kube/client.ts";
import { sleep } from "../lib/async.ts";
import { messageOf } from "../lib/errors.ts";
import { backoffMs } from "../lib/retry.ts";
import { requestFetch } from "../operations/app-actions.ts";

/** Each write may make the leader's own next write of the record start over. */
const SPACING_MS = 250;
const ATTEMPTS = 8;

/** Passes a standby's webhooks to the leader, through each app's record. */
export class Relay {
  readonly #client: KubeClient;
  readonly #log: Logger;
  readonly #owed = new Map<string, AppConfig>();
  readonly #sending = new Map<string, Promise<void>>();

  constructor(client: KubeClient, log: Logger) {
    this.#client = client;
    this.#log = log;
  }

  /** However many come during a write, one more follows it. */
  pass(app: AppConfig): void {
    this.#owed.set(app.name, app);
    if (!this.#sending.has(app.name)) this.#sending.set(app.name, this.#drain(app.name));
  }

  async idle(): Promise<void> {
    await Promise.all(this.#sending.values());
  }

  async #drain(name: string): Promise<void> {
    for (let app = this.#owed.get(name); app; app = this.#owed.get(name)) {
      this.#owed.delete(name);
      await this.#send(app).catch((error) =>
        this.#log.warn({ app: name, cause: messageOf(error) }, "a webhook was not passed to the leader"),
      );
      await sleep(SPACING_MS);
    }
    this.#sending.delete(name);
  }

  /** A missing record is waited for too: the leader may be in its first sync, of the commit before. */
  async #send({ name, namespace, serviceAccount }: AppConfig): Promise<unknown> {
    const client = serviceAccount ? this.#client.asServiceAccount(namespace, serviceAccount) : this.#client;
    for (let attempt = 1; attempt < ATTEMPTS; attempt++) {
      if (await requestFetch(client, { namespace, name }).catch(() => undefined)) return;
      await sleep(backoffMs(attempt, SPACING_MS, 10_000));
    }
    return requestFetch(client, { namespace, name });
  }
}
