import type { Logger } from "pino";
import { Gauge, type Registry } from "prom-client";
import type { AppConfig, Config } from "../config/schema.ts";
import type { KubeClient } from "../kube/client.ts";
import { sleep } from "../lib/async.ts";
import type { Apps } from "./apps.ts";
import { Election } from "./leader-election.ts";
import { Relay } from "./leader-relay.ts";

export interface LeadershipParts {
  readonly client: KubeClient;
  readonly apps: Apps;
  readonly registry: Registry;
  readonly log: Logger;
}

/** Writes end with the signal. What takes longer than this is tidying up, which need not delay the next leader. */
const HANDOVER_MS = 1000;

/** Runs the apps while this replica leads. Without leader election it always does. */
export class Leadership {
  readonly #parts: LeadershipParts;
  readonly #gauge: Gauge;
  readonly #relay: Relay;
  #configs: readonly AppConfig[] = [];
  #election?: Election;
  #isLeader = false;

  constructor(parts: LeadershipParts) {
    this.#parts = parts;
    this.#relay = new Relay(parts.client, parts.log);
    const help = "1 on the replica that syncs, and 0 on a standby.";
    this.#gauge = new Gauge({ name: "millrace_leader", help, registers: [parts.registry] });
  }

  start({ apps, leaderElection }: Config, signal: AbortSignal): void {
    this.#configs = apps;
    const onChange = (isLeader: boolean): void => void this.#become(isLeader);
    if (leaderElection) this.#election = new Election(leaderElection, { ...this.#parts, onChange }, signal);
    else onChange(true);
  }

  configure(configs: readonly AppConfig[]): Promise<void> {
    this.#configs = configs;
    return this.#become(this.#isLeader);
  }

  webhook(name: string): void {
    const config = this.#configs.find((app) => app.name === name);
    if (this.#isLeader) this.#parts.apps.trigger(name, "webhook");
    else if (config && this.#election) this.#relay.pass(config);
  }

  /** For after the signal has fired. */
  async stop(): Promise<void> {
    const stopping = this.#become(false);
    await Promise.race([Promise.all([stopping, this.#relay.idle()]), sleep(HANDOVER_MS)]);
    await Promise.all([stopping, this.#election?.resign()]);
  }

  #become(isLeader: boolean): Promise<void> {
    this.#isLeader = isLeader;
    this.#gauge.set(Number(isLeader));
    return this.#parts.apps.configure(isLeader ? this.#configs : []);
  }
}
