import { argoKindOf } from "../argo/kinds.ts";
import { inOrderOf, type ListChanges } from "../lib/lists.ts";
import { Multimap } from "../lib/multimap.ts";
import type { Manifest } from "../model/manifest.ts";
import type { ObjectKey } from "../model/object.ts";
import { RUN_ANNOTATION } from "../state/ownership.ts";
import { storedKey } from "./core/world.ts";

/**
 * A commit's objects by the key that the cluster would store them under. The rules cannot use the app's index, because
 * `millrace check` has no cluster to resolve namespaces with. Of two objects with the same key, the first counts.
 */
export class CommitObjects {
  manifests: readonly Manifest[] = [];
  /** The objects whose key an earlier one has. */
  duplicates: ReadonlySet<Manifest> = new Set();
  #byKey = new Multimap(storedKeysOf);

  update(changes: ListChanges<Manifest>): CommitObjects {
    const next = new CommitObjects();
    next.manifests = changes.all;
    next.#byKey = this.#byKey.update(changes);
    const keys = new Set([...this.duplicates, ...changes.added].flatMap(storedKeysOf));
    const duplicates = [...keys].flatMap((key) => next.#withKey(key).slice(1));
    next.duplicates = new Set(inOrderOf(changes.all, duplicates));
    return next;
  }

  get(key: ObjectKey): Manifest | undefined {
    return this.#withKey(key)[0];
  }

  values(): readonly Manifest[] {
    return this.manifests.filter((manifest) => isStored(manifest) && !this.duplicates.has(manifest));
  }

  #withKey(key: ObjectKey): readonly Manifest[] {
    return inOrderOf(this.manifests, this.#byKey.get(key));
  }
}

function storedKeysOf(manifest: Manifest): readonly ObjectKey[] {
  return isStored(manifest) ? [storedKey(manifest.object)] : [];
}

/** A Workflow is never stored under the name that it has in git, unless it is to be run. */
function isStored({ object }: Manifest): boolean {
  const { name, annotations } = object.metadata;
  return name !== "" && (argoKindOf(object) !== "Workflow" || annotations?.[RUN_ANNOTATION] !== undefined);
}
