import { yieldIfBusy } from "../lib/event-loop.ts";
import { listAt, textAt, valueAt } from "../lib/fields.ts";
import { diffLists, refilter } from "../lib/lists.ts";
import { CRD, isKind } from "../model/kinds.ts";
import type { Loaded, Manifest } from "../model/manifest.ts";
import type { KubeObject } from "../model/object.ts";
import { AppIndex } from "./app-index.ts";
import { type Desired, toDesired } from "./desired.ts";

/** Asks the cluster whether a kind has namespaces. The answer is undefined if the cluster does not serve the kind. */
type IsNamespaced = (type: Pick<KubeObject, "apiVersion" | "kind">) => Promise<boolean | undefined>;

/** Builds the indexes of an app's commits, each from the one that it built last. */
export class Indexer {
  readonly #namespace: string;
  readonly #isNamespaced: IsNamespaced;
  /** `crd` is set if the kind was known from a CRD in the commit, and the entry is valid only together with that CRD. */
  readonly #resolved = new WeakMap<Manifest, { readonly item: Desired; readonly crd?: Manifest }>();
  readonly #indexes = new WeakMap<Loaded, AppIndex>();
  #last = { index: new AppIndex(), manifests: [] as readonly Manifest[], crds: [] as readonly Manifest[] };

  constructor(namespace: string, isNamespaced: IsNamespaced) {
    this.#namespace = namespace;
    this.#isNamespaced = isNamespaced;
  }

  async indexOf(loaded: Loaded): Promise<AppIndex> {
    const known = this.#indexes.get(loaded);
    if (known) return known;
    const [last, { manifests }] = [this.#last, loaded];
    const crds = refilter(last.crds, diffLists(last.manifests, manifests), ({ object }) => isKind(object, CRD));
    const objects = await this.#resolveNamespaces(manifests, crds);
    const desiredOf = (manifest: Manifest): Desired =>
      objects[manifests.indexOf(manifest)] ?? toDesired(manifest, this.#namespace);
    const problems = loaded.problems.map((each) => ({ ...each, manifest: each.manifest && desiredOf(each.manifest) }));
    const index = last.index.update(diffLists(last.index.manifests, objects), problems);
    this.#last = { index, manifests, crds };
    if (index.memoizedFilter(isUnserved).length === 0) this.#indexes.set(loaded, index);
    return index;
  }

  /** An object whose kind is not served is not cached, because its CRD may be installed at any time. */
  async #resolveNamespaces(manifests: readonly Manifest[], crds: readonly Manifest[]): Promise<readonly Desired[]> {
    const objects = this.#cachedObjects(manifests, crds);
    const namespaced = new Map<string, boolean | undefined>();
    for (let at = objects.indexOf(undefined); at >= 0; at = objects.indexOf(undefined, at + 1)) {
      const manifest = manifests[at] as Manifest;
      const { apiVersion, kind } = manifest.object;
      const type = `${apiVersion} ${kind}`;
      const crd = crds.find((each) => defines(each, manifest));
      if (!crd && !namespaced.has(type)) namespaced.set(type, await this.#isNamespaced({ apiVersion, kind }));
      const isNamespaced = crd ? textAt(crd.object, "spec", "scope") !== "Cluster" : namespaced.get(type);
      const item = toDesired(
        manifest,
        isNamespaced === false ? undefined : this.#namespace,
        isNamespaced !== undefined,
      );
      if (item.isServed) this.#resolved.set(manifest, { item, crd });
      objects[at] = item;
      await yieldIfBusy();
    }
    return objects as Desired[];
  }

  #cachedObjects(manifests: readonly Manifest[], crds: readonly Manifest[]): (Desired | undefined)[] {
    const last = this.#last;
    const isLastValid =
      last.crds.every((crd) => crds.includes(crd)) && last.index.memoizedFilter(isUnserved).length === 0;
    return manifests.map((manifest, at) => {
      // Most objects are as far from one end of the list as before, which is quicker to test than to look them up.
      const from = last.manifests[at] === manifest ? at : at + last.manifests.length - manifests.length;
      if (isLastValid && last.manifests[from] === manifest) return last.index.manifests[from];
      const known = this.#resolved.get(manifest);
      return known?.crd && !crds.includes(known.crd) ? undefined : known?.item;
    });
  }
}

export function isUnserved({ isServed }: Desired): boolean {
  return !isServed;
}

function defines({ object: { spec } }: Manifest, { object }: Manifest): boolean {
  const serves = (version: unknown): boolean =>
    `${textAt(spec, "group")}/${textAt(version, "name")}` === object.apiVersion && valueAt(version, "served") !== false;
  return textAt(spec, "names", "kind") === object.kind && listAt(spec, "versions").some(serves);
}
