import { isDeepStrictEqual } from "node:util";
import pLimit from "p-limit";
import { ARGO_GROUP } from "../argo/kinds.ts";
import type { AppConfig } from "../config/schema.ts";
import { messageOf } from "../lib/errors.ts";
import { FairSemaphore } from "../lib/fair-semaphore.ts";
import type { RunMetrics } from "../metrics/runs.ts";
import type { AppEvent } from "../notify/event.ts";
import type { Notifier } from "../notify/notifier.ts";
import type { Sender } from "../notify/post.ts";
import { SharedReads } from "../reconcile/context/shared-reads.ts";
import { AppRuns, type AppRunsOptions } from "../runs/watch/app-runs.ts";
import { AppController, type ControllerParts } from "./app-controller.ts";
import { neighboursOf } from "./neighbours.ts";

interface AppsParts extends Omit<ControllerParts, "neighbours" | "reads" | "syncSlots" | "emit"> {
  readonly runMetrics: RunMetrics;
  readonly notifier: Notifier;
}

// Hundreds of syncs at once would finish no sooner, and would slow each other until their locks expire.
const SYNCS_AT_ONCE = 8;
const SYNC_SLOT_TIMEOUT_MS = 4000;

/** Runs a controller for each configured app. Stopping one, or dropping it from the configuration, deletes nothing. */
export class Apps {
  readonly #parts: AppsParts;
  readonly #reads: SharedReads;
  readonly #syncSlots = new FairSemaphore(SYNCS_AT_ONCE, SYNC_SLOT_TIMEOUT_MS);
  readonly #controllers = new Map<string, AppController>();
  readonly #runs = new WeakMap<AppController, AppRuns>();
  readonly #mutex = pLimit(1);
  #wanted: ReadonlyMap<string, AppConfig> = new Map();

  constructor(parts: AppsParts) {
    this.#parts = parts;
    this.#reads = new SharedReads(parts.client);
  }

  trigger(name: string, trigger: string): void {
    this.#controllers.get(name)?.trigger(trigger);
  }

  senderOf(name: string): Sender | undefined {
    return this.#controllers.get(name)?.sender;
  }

  /** Puts a warning that has been logged already into the app's status. */
  noteWarning(name: string, message: string): void {
    this.#controllers.get(name)?.context.warnings.setForAWhile(message, message, { isLogged: true });
  }

  /**
   * Apps that are gone or changed stop syncing at once, and save their history of runs unless another replica may be
   * leading already. The others carry on undisturbed.
   */
  configure(configs: readonly AppConfig[], { hasLostLease = false } = {}): Promise<void> {
    this.#wanted = new Map(configs.map((config) => [config.name, config]));
    const stale = [...this.#controllers].filter(
      ([name, { config }]) => !isDeepStrictEqual(config, this.#wanted.get(name)),
    );
    const stopped = Promise.all(
      stale.flatMap(([, controller]) => [controller.stop(), hasLostLease || this.#runs.get(controller)?.close()]),
    );
    return this.#mutex(async () => {
      await stopped;
      for (const [name, controller] of stale) {
        if (this.#controllers.get(name) === controller) this.#controllers.delete(name);
        if (!this.#wanted.has(name)) this.#removeMetrics(name);
      }
      for (const [name, config] of this.#wanted) if (!this.#controllers.has(name)) this.#tryToStart(config);
    });
  }

  #removeMetrics(name: string): void {
    this.#parts.metrics.removeApp(name);
    this.#parts.runMetrics.removeApp(name);
  }

  /** An app that cannot start is tried again with the next configuration, and stops no other. */
  #tryToStart(config: AppConfig): void {
    try {
      this.#start(config);
    } catch (error) {
      this.#parts.log.error({ app: config.name, cause: messageOf(error) }, "the app could not be started");
      const warnings = this.#controllers.get(config.name)?.context.warnings;
      warnings?.set("start", `The app's runs are not watched: ${messageOf(error)}`, { isLogged: true });
    }
  }

  #start(config: AppConfig): void {
    const { notifier, runMetrics, log } = this.#parts;
    const emit = (event: AppEvent, id?: string): Promise<boolean> => notifier.notify(config, event, id);
    const controller = new AppController(config, {
      ...this.#parts,
      emit,
      reads: this.#reads,
      syncSlots: this.#syncSlots,
      neighbours: neighboursOf(config.name, this.#controllers),
    });
    this.#controllers.set(config.name, controller);

    const { app, client, members, warnings, signal } = controller.context;
    const others: AppRunsOptions["others"] = {
      has: ({ namespace, name }) => this.#wanted.get(name)?.namespace === namespace,
      resultsOf: (key) =>
        [...this.#controllers.values()].flatMap(
          (each) => (each !== controller && this.#runs.get(each)?.resultsOf(key)) || [],
        ),
      find: (key) =>
        [...this.#controllers.values()].map(({ context }) => context.members.objects.get(key)).find(Boolean),
    };
    const hasMembers = (): boolean =>
      controller.record?.scopes.every((scope) => scope.group !== ARGO_GROUP || members.isKnown(scope)) ?? false;
    const options = { app, client, metrics: runMetrics, members: members.objects, others, emit, warnings, log };
    const runs = new AppRuns({ ...options, hasMembers, record: () => controller.record }, signal);
    this.#runs.set(controller, runs);
    members.onChange(({ key }) => runs.changed(key));
  }
}
