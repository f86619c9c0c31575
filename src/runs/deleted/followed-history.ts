import type { KubeClient } from "../../kube/client.ts";
import { watchObject } from "../../kube/wait.ts";
import { onAbort } from "../../lib/async.ts";
import { debugError } from "../../lib/debug.ts";
import { yieldIfBusy } from "../../lib/event-loop.ts";
import { CONFIG_MAP } from "../../model/kinds.ts";
import type { KubeObject } from "../../model/object.ts";
import { type AppId, HISTORY_ARCHIVES, historyName } from "../../state/ownership.ts";
import { readContent } from "../history/format.ts";
import { newestFirst, type Run } from "../run.ts";
import { deletedRun } from "./deleted-run.ts";

interface Unpacked {
  readonly runs: readonly Run[];
  readonly archives: readonly number[];
}

/** One of the history's ConfigMaps. */
interface Part {
  /** Resolves once the first read has ended or failed. */
  loaded?: Promise<void>;
  configMap?: KubeObject;
  unpacked?: Promise<Unpacked>;
}

const EMPTY: Unpacked = { runs: [], archives: [] };

/** Watches an app's history by name from its first use, and unpacks each version of a ConfigMap at most once. */
export class FollowedHistory {
  readonly #client: KubeClient;
  readonly #app: AppId;
  readonly #signal: AbortSignal;
  /** By name. */
  readonly #parts = new Map<string, Part>();
  #merged?: { readonly from: readonly Unpacked[]; readonly runs: readonly Run[] };

  constructor(client: KubeClient, app: AppId, signal: AbortSignal) {
    this.#client = client;
    this.#app = app;
    this.#signal = signal;
  }

  /** Returns each run as it last ended, newest first, whether or not Argo still has it, and as far as it can be read. */
  async runs(): Promise<readonly Run[]> {
    const main = await this.#read();
    const archives = HISTORY_ARCHIVES.filter((number) => main.archives.includes(number));
    const from = [main, ...(await Promise.all(archives.map((number) => this.#read(number))))];
    if (!this.#merged || from.some((each, index) => each !== this.#merged?.from[index]))
      this.#merged = { from, runs: lastEnds(from.flatMap(({ runs }) => runs)) };
    return this.#merged.runs;
  }

  async #read(archive?: number): Promise<Unpacked> {
    const name = historyName(this.#app, archive);
    const part = this.#parts.get(name) ?? {};
    this.#parts.set(name, part);
    part.loaded ??= this.#follow(name, part);
    await part.loaded;
    part.unpacked ??= this.#unpack(part.configMap).catch((error) => {
      debugError("the history of runs is not shown", error, { app: this.#app.name });
      return EMPTY;
    });
    return part.unpacked;
  }

  #follow(name: string, part: Part): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => resolve();
      const onObject = (configMap: KubeObject | undefined): void => {
        if (configMap?.metadata.resourceVersion !== part.configMap?.metadata.resourceVersion) part.unpacked = undefined;
        part.configMap = configMap;
        done();
      };
      const target = { ...CONFIG_MAP, namespace: this.#app.namespace, name };
      watchObject(this.#client, target, { onObject, onError: done, onWatchError: done }, this.#signal);
      onAbort(this.#signal, done);
    });
  }

  async #unpack(configMap: KubeObject | undefined): Promise<Unpacked> {
    if (!configMap) return EMPTY;
    const { results, archives = [] } = await readContent(configMap);
    const runs: Run[] = [];
    for (const result of results) {
      const run = deletedRun(this.#app, result);
      if (run) runs.push(run);
      await yieldIfBusy();
    }
    return { runs, archives };
  }
}

/** `argo retry` makes a run end again, and a result may be in two ConfigMaps for a while. */
function lastEnds(runs: readonly Run[]): Run[] {
  const last = new Map<string, Run>();
  for (const run of runs) if ((run.finishedAt ?? "") > (last.get(run.uid)?.finishedAt ?? "")) last.set(run.uid, run);
  return [...last.values()].sort(newestFirst);
}
