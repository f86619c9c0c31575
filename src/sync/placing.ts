import { argoKindOf } from "../argo/kinds.ts";
import { ignoreUnknownKind } from "../kube/errors.ts";
import { listAt, textAt, valueAt } from "../kube/fields.ts";
import { CRD, isKind } from "../kube/kinds.ts";
import { type KubeObject, type ObjectKey, refOf } from "../kube/object.ts";
import { pause } from "../kube/pause.ts";
import type { Loaded, Manifest, ManifestProblem } from "../manifests/manifest.ts";
import { definedKind } from "../plan/containers.ts";
import { type Desired, type DesiredObjects, toDesired } from "../plan/desired.ts";
import { lintForSync } from "../plan/lint.ts";
import { problemAt } from "../plan/problems.ts";
import { recordName } from "../record/record-name.ts";
import type { AppContext } from "./context.ts";
import { scopeKey, type VersionedScope } from "./members.ts";

/** An app's files, with each object in its namespace. */
export interface Placed extends Loaded {
  readonly manifests: readonly Desired[];
  /** What should be members. Workflows are runs, not members. */
  readonly desired: DesiredObjects;
  readonly runs: readonly Desired[];
  readonly scopes: readonly VersionedScope[];
}

type Placer = Pick<AppContext, "app" | "client"> & { readonly memory: Pick<AppContext["memory"], "desired"> };

const scopes = new WeakMap<Desired, VersionedScope & { readonly key: string }>();

export async function place(context: Placer, loaded: Loaded): Promise<Placed> {
  const { app, memory } = context;
  const unserved = await placeNew(
    context,
    loaded.manifests.filter((manifest) => !memory.desired.has(manifest)),
    loaded.manifests,
  );
  const placedOf = (manifest: Manifest): Desired =>
    memory.desired.get(manifest) ?? unserved.get(manifest) ?? toDesired(manifest, app.namespace);
  const manifests = loaded.manifests.map(placedOf);
  const desired = new Map<ObjectKey, Desired>();
  const runs: Desired[] = [];
  const inUse = new Map<string, VersionedScope>();
  for (const item of manifests) {
    if (item.object.kind === "Workflow" && argoKindOf(item.object)) {
      if (item.strategy.run) runs.push(item);
      continue;
    }
    desired.set(item.key, item);
    const scope = scopes.get(item);
    if (scope && !inUse.has(scope.key)) inUse.set(scope.key, scope);
  }
  const problems = [
    ...loaded.problems.map((problem) => ({ ...problem, manifest: problem.manifest && placedOf(problem.manifest) })),
    ...[...unserved.values()].map(unservedProblem),
    ...reservedNameProblems(desired.get(`/ConfigMap/${app.namespace}/${recordName(app)}`)),
    ...lintForSync(manifests),
  ];
  return { manifests, desired, runs, scopes: [...inUse.values()], problems };
}

/** Remembers each manifest whose kind is known. The others are returned, and asked about again next time. */
async function placeNew(
  { app, client, memory }: Placer,
  fresh: readonly Manifest[],
  all: readonly Manifest[],
): Promise<ReadonlyMap<Manifest, Desired>> {
  const unserved = new Map<Manifest, Desired>();
  const namespaced = new Map<string, boolean | undefined>();
  const crds = fresh.length > 0 ? all.filter(({ object }) => isKind(object, CRD)) : [];
  for (const manifest of fresh) {
    const { apiVersion, kind } = manifest.object;
    const type = `${apiVersion} ${kind}`;
    if (!namespaced.has(type)) {
      const crd = crds.find(({ object }) => defines(object, manifest.object));
      const served = crd ? undefined : await client.discovery.resource({ apiVersion, kind }).catch(ignoreUnknownKind);
      namespaced.set(type, crd ? textAt(crd.object, "spec", "scope") !== "Cluster" : served?.namespaced);
    }
    const isNamespaced = namespaced.get(type);
    const desired = toDesired(manifest, isNamespaced === false ? undefined : app.namespace);
    if (isNamespaced === undefined) unserved.set(manifest, desired);
    else {
      const { group, namespace } = refOf(desired.object);
      memory.desired.set(manifest, desired);
      scopes.set(desired, { group, kind, namespace, apiVersion, key: scopeKey({ group, kind, namespace }) });
    }
    await pause();
  }
  return unserved;
}

function defines(crd: KubeObject, object: KubeObject): boolean {
  const { group, kind } = definedKind(crd);
  const serves = (version: unknown): boolean =>
    `${group}/${textAt(version, "name")}` === object.apiVersion && valueAt(version, "served") !== false;
  return kind === object.kind && listAt(crd, "spec", "versions").some(serves);
}

function unservedProblem(desired: Desired): ManifestProblem {
  const { apiVersion, kind } = desired.object;
  const message = `The cluster has no kind ${kind} in ${apiVersion}. Check the spelling, or install or commit its CRD.`;
  return problemAt(desired, "kind-not-served", message, ["kind"]);
}

function reservedNameProblems(named: Desired | undefined): ManifestProblem[] {
  return named
    ? [problemAt(named, "reserved-name", "This ConfigMap has the name of the app's record. Rename it.")]
    : [];
}
