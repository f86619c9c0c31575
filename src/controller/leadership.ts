import type { Logger } from "pino";
import { Gauge, type Registry } from "prom-client";
import type { AppConfig, Config } from "../config/schema.ts";
import type { KubeClient } from "../kube/client.ts";
import { sleep } from "../lib/async.ts";
import { debug } from "../lib/debug.ts";
import { messageOf } from "../lib/errors.ts";
import { Loop } from "../lib/loop.ts";
import { backoffMs, retry } from "../lib/retry.ts";
import { requestFetch } from "../operations/app-actions.ts";
import type { Apps } from "./apps.ts";
import { Election } from "./leader-election.ts";

interface LeadershipParts {
  readonly client: KubeClient;
  readonly apps: Apps;
  readonly registry: Registry;
  readonly log: Logger;
}

/** Writes end with the signal, so whatever takes longer is only cleanup, and need not delay the next leader. */
const HANDOVER_MS = 1000;
/** Each forwarded webhook may force the leader to retry its own write of the record. */
const FORWARD_INTERVAL_MS = 250;
const FORWARD_ATTEMPTS = 8;

/** Runs the apps while this replica leads. Without leader election it always does. */
export class Leadership {
  readonly #parts: LeadershipParts;
  readonly #gauge: Gauge;
  /** By app. However many webhooks arrive while one is being forwarded, one more write follows. */
  readonly #forwarders = new Map<string, Loop>();
  #configs: readonly AppConfig[] = [];
  #election?: Election;
  #isLeader = false;

  constructor(parts: LeadershipParts) {
    this.#parts = parts;
    const help = "1 on the replica that syncs, and 0 on a standby.";
    this.#gauge = new Gauge({ name: "millrace_leader", help, registers: [parts.registry] });
  }

  start({ apps, leaderElection }: Config, signal: AbortSignal): void {
    this.#configs = apps;
    const onChange = (isLeader: boolean): void => void this.#setLeader(isLeader, !isLeader);
    if (leaderElection) this.#election = new Election(leaderElection, { ...this.#parts, onChange }, signal);
    else onChange(true);
  }

  configure(configs: readonly AppConfig[]): Promise<void> {
    this.#configs = configs;
    return this.#setLeader(this.#isLeader);
  }

  webhook(name: string): void {
    if (this.#isLeader) this.#parts.apps.trigger(name, "webhook");
    else if (this.#election) this.#forwarderFor(name).wake();
  }

  /** Hands over to the next leader. Call it after the signal has fired. */
  async stop(): Promise<void> {
    const stopping = this.#setLeader(false);
    const forwarding = [...this.#forwarders.values()].map((loop) => loop.idle());
    await Promise.race([Promise.all([stopping, ...forwarding]), sleep(HANDOVER_MS)]);
    await Promise.all([stopping, this.#election?.resign()]);
  }

  #forwarderFor(name: string): Loop {
    // A webhook that was accepted is still forwarded while the service stops.
    const neverAborted = new AbortController().signal;
    const warn = (error: unknown): void =>
      this.#parts.log.warn({ app: name, cause: messageOf(error) }, "a webhook was not passed to the leader");
    const forward = (): Promise<void> => this.#forward(name).finally(() => sleep(FORWARD_INTERVAL_MS));
    const loop = this.#forwarders.get(name) ?? new Loop(forward, neverAborted, warn);
    this.#forwarders.set(name, loop);
    return loop;
  }

  /** Passes a standby's webhook to the leader through the app's record. */
  async #forward(name: string): Promise<void> {
    const config = this.#configs.find((app) => app.name === name);
    if (!config) return debug("webhook skipped", { app: name, reason: "the app is no longer configured" });
    const { namespace, serviceAccount } = config;
    const client = serviceAccount ? this.#parts.client.asServiceAccount(namespace, serviceAccount) : this.#parts.client;
    // A missing record is retried too, because the leader may be in its first sync, of an earlier commit.
    const delayMs = (attempt: number): number => backoffMs(attempt, FORWARD_INTERVAL_MS, 10_000);
    await retry(() => requestFetch(client, { namespace, name }), { attempts: FORWARD_ATTEMPTS, delayMs });
  }

  #setLeader(isLeader: boolean, hasLostLease = false): Promise<void> {
    this.#isLeader = isLeader;
    this.#gauge.set(Number(isLeader));
    return this.#parts.apps.configure(isLeader ? this.#configs : [], { hasLostLease });
  }
}
