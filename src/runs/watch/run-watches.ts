import { hasEnded } from "../../argo/run-result.ts";
import type { KubeClient } from "../../kube/client.ts";
import type { Handlers, Informer } from "../../kube/informer.ts";
import { replayChanges } from "../../kube/replay.ts";
import { childController } from "../../lib/async.ts";
import { Batches } from "../../lib/batches.ts";
import { debugError } from "../../lib/debug.ts";
import { messageOf } from "../../lib/errors.ts";
import type { KubeObject } from "../../model/object.ts";
import type { AppId } from "../../state/ownership.ts";
import type { Warnings } from "../../state/warnings.ts";
import { type Run, summarise } from "../run.ts";
import { WORKFLOWS } from "../workflow.ts";
import type { Warn } from "./marker.ts";
import { ALL_NAMESPACES, watchRuns } from "./run-informer.ts";
import type { Observation } from "./run-tracker.ts";

type Observer = (observation: Observation) => void;

interface RunWatchesOptions {
  readonly app: AppId;
  readonly client: KubeClient;
  readonly log: { warn: Warn };
  readonly warnings?: Pick<Warnings, "set" | "clear">;
  hasDefinitions(): boolean;
  onRun(run: Run, workflow: KubeObject | undefined): void;
  onDeleted(run: Run): void;
}

/** Apps share their informers, and the first to hear of an unreadable run logs it for all. */
const loggedErrors = new WeakSet<Error>();
/** The apps of a new leader start together, and those in one namespace share a replay. */
const replays = new Batches<Observer, void>();

/** Watches the runs in one app's namespaces, and warns of the watches that fail. */
export class RunWatches {
  readonly #options: RunWatchesOptions;
  readonly #signal: AbortSignal;
  /** By namespace. */
  readonly #watches = new Map<string, { readonly informer: Informer<Run>; readonly stop: AbortController }>();
  /** The namespaces whose failing watch has been logged. */
  readonly #warnedNamespaces = new Set<string>();

  constructor(options: RunWatchesOptions, signal: AbortSignal) {
    this.#options = options;
    this.#signal = signal;
  }

  /** This is true once every watch has listed its runs or been refused. */
  get isLoaded(): boolean {
    return [...this.#watches.values()].every(({ informer }) => informer.hasListed || informer.watchError);
  }

  /** This is false while a change may have been missed. Few services may watch all namespaces, so that is excused. */
  get isCurrent(): boolean {
    return [...this.#watches].every(([namespace, { informer }]) =>
      informer.hasListed ? !informer.watchError && !informer.readError : namespace === ALL_NAMESPACES,
    );
  }

  runs(): Run[] {
    return [...this.#watches].flatMap(([namespace, { informer }]) =>
      informer.items().filter((run) => this.#isSourceOf(namespace, run)),
    );
  }

  /** Gives the ends and deletions of late again, in order, as far as the API server remembers them. */
  async replay(observe: Observer): Promise<void> {
    const { app, client } = this.#options;
    const listed = [...this.#watches].filter(([, { informer }]) => informer.hasListed);
    const replayIn = ([namespace]: (typeof listed)[number]): Promise<void> => {
      const own: Observer = (each) => (this.#isSourceOf(namespace, each.run) ? observe(each) : undefined);
      return replays
        .join(`${client.identity} ${namespace}`, own, (observers) => replayEnds(client, namespace, observers))
        .catch((error) => debugError("past runs are not looked for", error, { app: app.name, namespace }));
    };
    await Promise.all(listed.map(replayIn));
  }

  watch(namespaces: ReadonlySet<string>): void {
    for (const [namespace, { stop }] of this.#watches) {
      if (!namespaces.has(namespace) && this.#watches.delete(namespace)) stop.abort();
    }
    for (const namespace of [...namespaces].filter((each) => !this.#watches.has(each))) {
      const stop = childController(this.#signal);
      const informer = watchRuns(this.#options.client, namespace, stop.signal);
      this.#watches.set(namespace, { informer, stop });
      informer.subscribe(this.#handlersFor(namespace), stop.signal);
    }
    this.#updateWarnings();
  }

  #updateWarnings(): void {
    const { app, log, warnings, hasDefinitions } = this.#options;
    for (const namespace of this.#warnedNamespaces) {
      if (this.#watches.get(namespace)?.informer.watchError) continue;
      this.#warnedNamespaces.delete(namespace);
      warnings?.clear(`runs ${namespace}`);
    }
    for (const [namespace, { informer }] of this.#watches) {
      if (!informer.watchError) continue;
      const what = namespace
        ? `Runs in namespace ${namespace} are not being watched`
        : "Runs of cluster templates are watched only in their app's namespaces";
      const message = `${what}: ${messageOf(informer.watchError)}`;
      if (!this.#warnedNamespaces.has(namespace))
        log.warn({ app: app.name, namespace: namespace || undefined }, message);
      this.#warnedNamespaces.add(namespace);
      // Few services may watch all namespaces, and an app without templates needs neither Argo nor rights to its runs.
      const matters = namespace !== ALL_NAMESPACES && (informer.hasListed || hasDefinitions());
      if (matters) warnings?.set(`runs ${namespace}`, message, { isLogged: true });
    }
  }

  #handlersFor(namespace: string): Handlers<Run> {
    const { onRun, onDeleted, log } = this.#options;
    return {
      onChange: ({ before, after, object }) => {
        if (before && before.uid !== after?.uid && this.#isSourceOf(namespace, before)) onDeleted(before);
        if (after && this.#isSourceOf(namespace, after)) onRun(after, object);
      },
      onWatchError: () => this.#updateWarnings(),
      // Anyone who may create a Workflow can write anything into its status.
      onUnreadable: (error, { metadata }) => {
        if (!(error instanceof Error) || loggedErrors.has(error)) return;
        loggedErrors.add(error);
        log.warn({ namespace: metadata.namespace, run: metadata.name }, `The run cannot be read: ${error.message}`);
      },
    };
  }

  /** The watch of all namespaces, which may be refused, only adds the runs that the other watches do not see. */
  #isSourceOf(namespace: string, run: Run): boolean {
    // A `once` or `verify` run in a foreign namespace belongs to another app with the same name.
    return namespace !== ALL_NAMESPACES || (!this.#watches.has(run.namespace) && !run.purpose);
  }
}

function replayEnds(client: KubeClient, namespace: string, observers: readonly Observer[]): Promise<void> {
  return replayChanges(client, { ...WORKFLOWS, namespace }, ({ type, object: workflow }) => {
    const isDeleted = type === "DELETED";
    if (!isDeleted && !hasEnded(workflow)) return;
    try {
      const run = summarise(workflow);
      for (const observe of observers) observe({ run, workflow, isDeleted, isPast: true });
    } catch (error) {
      debugError("object skipped", error, { namespace, name: workflow.metadata.name });
    }
  });
}
