import { isDeepStrictEqual } from "node:util";
import type { AppConfig } from "../../config/schema.ts";
import type { KubeClient } from "../../kube/client.ts";
import { childController, onAbort } from "../../lib/async.ts";
import { ClusterView } from "./cluster-view.ts";

interface Held {
  readonly view: ClusterView;
  readonly stop: AbortController;
  configs: readonly AppConfig[];
  holders: number;
  idle?: NodeJS.Timeout;
}

const IDLE_MS = 120_000;

/** All requests share one view. Its watches end when nobody has asked for a while, so an unused API costs nothing. */
export class SharedView {
  readonly #configs: () => readonly AppConfig[];
  readonly #client: KubeClient;
  readonly #signal: AbortSignal;
  #held?: Held;

  constructor(configs: () => readonly AppConfig[], client: KubeClient, signal: AbortSignal) {
    this.#configs = configs;
    this.#client = client;
    this.#signal = signal;
  }

  /** The view stays in use until the signal fires. */
  hold(signal: AbortSignal): ClusterView {
    const held = this.#current() ?? this.#open();
    clearTimeout(held.idle);
    held.holders++;
    onAbort(signal, () => {
      if (--held.holders > 0) return;
      if (held === this.#held) held.idle = setTimeout(() => held.stop.abort(), IDLE_MS).unref();
      else held.stop.abort();
    });
    return held.view;
  }

  /** False once the configuration names other apps. */
  isCurrent(view: ClusterView): boolean {
    return this.#current()?.view === view;
  }

  #current(): Held | undefined {
    const [held, configs] = [this.#held, this.#configs()];
    if (!held || held.stop.signal.aborted || !isDeepStrictEqual(held.configs, configs)) return undefined;
    held.configs = configs;
    return held;
  }

  #open(): Held {
    if (this.#held?.holders === 0) this.#held.stop.abort();
    const [configs, stop] = [this.#configs(), childController(this.#signal)];
    this.#held = { view: new ClusterView(configs, this.#client, stop.signal), stop, configs, holders: 0 };
    return this.#held;
  }
}
