import type { AppIndex } from "../../app-index/app-index.ts";
import type { Desired } from "../../app-index/desired.ts";
import { diffLists } from "../../lib/lists.ts";
import type { KubeObject, ObjectKey } from "../../model/object.ts";
import type { Objects } from "../../plan/changes.ts";
import { healthOf } from "../../plan/health.ts";
import type { Members } from "./members.ts";

/** Tracks which objects a sync has to look at. A key is clean while its member is healthy and matches the files. */
export class DirtyKeys {
  /** The member that each object was found to match. With a digest, any member of that content matches too. */
  readonly matches = new WeakMap<Desired, { readonly live: KubeObject; readonly digest?: string }>();
  readonly #members: Pick<Members, "objects">;
  #manifests: readonly Desired[] = [];
  #keys = new Set<ObjectKey>();

  /** `members` must still be empty. */
  constructor(members: Pick<Members, "objects" | "onChange">) {
    this.#members = members;
    members.onChange(({ key }) => this.#keys.add(key));
  }

  /** Returns the objects and the members under the keys that are dirty for this commit. */
  objectsIn(index: AppIndex): { readonly desired: ReadonlyMap<ObjectKey, Desired>; readonly members: Objects } {
    const { added, removed } = diffLists(this.#manifests, index.manifests);
    const [desired, members] = [new Map<ObjectKey, Desired>(), new Map<ObjectKey, KubeObject>()];
    for (const key of new Set([...[...added, ...removed].map((item) => item.key), ...this.#keys])) {
      const [item, live] = [index.desired.get(key), this.#members.objects.get(key)];
      if (item && live && this.matches.get(item)?.live === live && healthOf(live).state === "healthy") continue;
      if (item) desired.set(key, item);
      if (live) members.set(key, live);
    }
    this.#manifests = index.manifests;
    this.#keys = new Set([...desired.keys(), ...members.keys()]);
    return { desired, members };
  }
}
