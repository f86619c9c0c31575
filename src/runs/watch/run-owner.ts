import { LRUCache } from "lru-cache";
import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { debugError } from "../../lib/debug.ts";
import { memoize } from "../../lib/memoize.ts";
import { type KubeObject, type ObjectKey, type ObjectRef, refKey } from "../../model/object.ts";
import { type AppId, describeApp, isSameApp, ownerOf } from "../../state/ownership.ts";
import { RecordStore } from "../../state/store.ts";
import { countedAs, isServed, markerOf } from "../claim.ts";
import { isMarkOf } from "../mark.ts";
import { definitionsOf, type Run } from "../run.ts";

/** What the service knows of its other apps without asking the cluster. */
export interface OtherApps {
  has(app: AppId): boolean;
  find(key: ObjectKey): KubeObject | undefined;
}

/** Says what a run of the app counts as. */
export interface Claim {
  readonly template: string;
  readonly source: string;
  /** The app's object through which the run belongs to it. */
  readonly member?: ObjectKey;
}

interface RunOwnerOptions {
  readonly app: AppId;
  readonly client: KubeClient;
  readonly others: OtherApps;
  isDefined(key: ObjectKey): boolean;
}

const LOOKUP_TTL_MS = 60_000;

const keysOf = memoize((run: Run): readonly ObjectKey[] => definitionsOf(run).map(refKey));

/** Decides whether a run is one app's. Every service follows the same rules, so only one app counts a run. */
export class RunOwner {
  readonly #options: RunOwnerOptions;
  readonly #lookups = new LRUCache<string, boolean | Promise<undefined>>({ max: 10_000, ttl: LOOKUP_TTL_MS });

  constructor(options: RunOwnerOptions) {
    this.#options = options;
  }

  /** Returns undefined for another's run. If it returns a promise, ask again once that has resolved. */
  claim(run: Run): Claim | undefined | Promise<undefined> {
    const { app, isDefined } = this.#options;
    const index = keysOf(run).findIndex(isDefined);
    const isMarked = isMarkOf(app, run.mark);
    if (!isMarked && index < 0) return undefined;
    const isOthers = !isMarked && this.#isOthers(run, definitionsOf(run).slice(0, index));
    if (isOthers) return isOthers === true ? undefined : isOthers;
    const named = countedAs(run, index);
    return {
      template: named?.name ?? run.template,
      source: named ? refKey(named) : run.template,
      member: keysOf(run)[index],
    };
  }

  /** An app that has marked the run comes first, and then one that has an earlier one of the run's definitions. */
  #isOthers(run: Run, earlier: readonly ObjectRef[]): boolean | Promise<undefined> {
    const marker = markerOf(run);
    let answer = marker ? this.#lookUp(describeApp(marker), () => this.#isServed(marker)) : false;
    for (const ref of earlier) {
      answer ||=
        this.#options.others.find(refKey(ref)) !== undefined ||
        this.#lookUp(refKey(ref), () => this.#isServedMember(ref));
    }
    return answer;
  }

  #lookUp(key: string, read: () => Promise<boolean>): boolean | Promise<undefined> {
    const known = this.#lookups.get(key);
    if (known !== undefined) return known;
    const reading = read()
      .catch((error) => {
        debugError("a run's other owners are unknown", error, { app: this.#options.app.name, object: key });
        return false;
      })
      .then((answer) => void this.#lookups.set(key, answer));
    this.#lookups.set(key, reading);
    return reading;
  }

  /** It lists, because that is the right that the chart grants outside the apps' namespaces. */
  async #isServedMember({ kind, namespace, name }: ObjectRef): Promise<boolean> {
    const fieldSelector = `metadata.name=${name.replace(/[\\,=]/g, "\\$&")}`;
    const collection = { apiVersion: ARGO_API_VERSION, kind, namespace, fieldSelector, metadataOnly: true };
    const [object] = await this.#options.client.list(collection);
    const owner = object && ownerOf(object);
    return owner !== undefined && !isSameApp(owner, this.#options.app) && this.#isServed(owner);
  }

  /** No service counts the runs of an app that is deployed from files. */
  async #isServed(app: AppId): Promise<boolean> {
    if (this.#options.others.has(app)) return true;
    return isServed(await new RecordStore(this.#options.client, app).read().catch(ignoreStatus(403)));
  }
}
