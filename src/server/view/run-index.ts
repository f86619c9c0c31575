import type { KubeClient, Page } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { watch } from "../../kube/watch.ts";
import { onAbort } from "../../lib/async.ts";
import { isOlder, type KubeObject } from "../../model/object.ts";
import { type Run, summarise } from "../../runs/run.ts";
import { WORKFLOWS } from "../../runs/workflow.ts";

/** The runs of one namespace, or of all for "", kept current by a watch. */
export class RunIndex {
  /** Resolves once the first list has come or failed. */
  readonly tried: Promise<void>;
  readonly #entries = new Map<string, { readonly run: Run; readonly version?: string }>();
  readonly #onChange: (run: Run, isGone: boolean) => void;
  #isWhole = false;

  constructor(
    client: KubeClient,
    namespace: string,
    onChange: (run: Run, isGone: boolean) => void,
    signal: AbortSignal,
  ) {
    this.#onChange = onChange;
    this.tried = new Promise((resolve) => {
      const onList = (pages: AsyncIterable<Page>): Promise<void> => this.#replace(pages).then(resolve);
      const onEvent = (type: string, workflow: KubeObject): void => {
        if (type === "DELETED") this.#remove(workflow.metadata.uid ?? "");
        else this.note(workflow);
      };
      const onError = (error: unknown): void => {
        if (hasStatus(error, 403)) this.#isWhole = false;
        resolve();
      };
      // A watch that was refused for a while goes on where it stopped, without a new list.
      const onOpen = (): void => {
        this.#isWhole = true;
      };
      onAbort(signal, resolve);
      void watch(client, { ...WORKFLOWS, namespace, pageSize: 100 }, { onList, onEvent, onError, onOpen }, signal);
    });
  }

  get isWhole(): boolean {
    return this.#isWhole;
  }

  runs(): Run[] {
    return [...this.#entries.values()].map(({ run }) => run);
  }

  /** Also takes the answer to a write, so that a list made right after it shows it. */
  note(workflow: KubeObject): void {
    const { uid = "", resourceVersion: version } = workflow.metadata;
    const known = this.#entries.get(uid)?.version;
    if (version === known || isOlder(version, known)) return;
    const run = readable(workflow);
    if (!run) return;
    this.#entries.set(uid, { run, version });
    if (this.#isWhole) this.#onChange(run, false);
  }

  async #replace(pages: AsyncIterable<Page>): Promise<void> {
    const gone = new Set(this.#entries.keys());
    for await (const { items } of pages) {
      for (const workflow of items) {
        gone.delete(workflow.metadata.uid ?? "");
        this.note(workflow);
      }
    }
    for (const uid of gone) this.#remove(uid);
    this.#isWhole = true;
  }

  #remove(uid: string): void {
    const run = this.#entries.get(uid)?.run;
    if (run && this.#entries.delete(uid)) this.#onChange(run, true);
  }
}

/** Whoever may create a Workflow can write its status, and one odd run must not hide the others. */
function readable(workflow: KubeObject): Run | undefined {
  try {
    return summarise(workflow);
  } catch {
    return undefined;
  }
}
