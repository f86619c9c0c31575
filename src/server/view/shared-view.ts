import { isDeepStrictEqual } from "node:util";
import type { AppConfig } from "../../config/schema.ts";
import type { KubeClient } from "../../kube/client.ts";
import { childController, onAbort } from "../../lib/async.ts";
import { ClusterView } from "./cluster-view.ts";

interface OpenView {
  readonly view: ClusterView;
  readonly stop: AbortController;
  configs: readonly AppConfig[];
  users: number;
  idle?: NodeJS.Timeout;
}

const IDLE_MS = 120_000;

/** All requests share one view. Its watches end when nobody has asked for a while, so an unused API costs nothing. */
export class SharedView {
  readonly #configs: () => readonly AppConfig[];
  readonly #client: KubeClient;
  readonly #signal: AbortSignal;
  #open?: OpenView;

  constructor(configs: () => readonly AppConfig[], client: KubeClient, signal: AbortSignal) {
    this.#configs = configs;
    this.#client = client;
    this.#signal = signal;
  }

  /** The view stays in use until the signal fires. */
  hold(signal: AbortSignal): ClusterView {
    const open = this.#current() ?? this.#create();
    clearTimeout(open.idle);
    open.users++;
    onAbort(signal, () => {
      if (--open.users > 0) return;
      if (open === this.#open) open.idle = setTimeout(() => open.stop.abort(), IDLE_MS).unref();
      else open.stop.abort();
    });
    return open.view;
  }

  /** Returns false once the configuration names other apps. */
  isCurrent(view: ClusterView): boolean {
    return this.#current()?.view === view;
  }

  #current(): OpenView | undefined {
    const [open, configs] = [this.#open, this.#configs()];
    if (!open || open.stop.signal.aborted || !isDeepStrictEqual(open.configs, configs)) return undefined;
    open.configs = configs;
    return open;
  }

  #create(): OpenView {
    if (this.#open?.users === 0) this.#open.stop.abort();
    const [configs, stop] = [this.#configs(), childController(this.#signal)];
    this.#open = { view: new ClusterView(configs, this.#client, stop.signal), stop, configs, users: 0 };
    return this.#open;
  }
}
