import { type Desired, toDesired } from "../app-index/desired.ts";
import { argoKindOf } from "../argo/kinds.ts";
import { ignoreUnknownKind } from "../kube/errors.ts";
import { digestOf } from "../lib/digest.ts";
import { pause } from "../lib/event-loop.ts";
import { listAt, textAt, valueAt } from "../lib/fields.ts";
import { groupBy } from "../lib/graph.ts";
import { memoize } from "../lib/memoize.ts";
import { CRD, isKind } from "../model/kinds.ts";
import type { Loaded, Manifest, ManifestProblem } from "../model/manifest.ts";
import { type KubeObject, type ObjectKey, refOf } from "../model/object.ts";
import { isError } from "../model/problem.ts";
import { lintForSync } from "../plan/lint.ts";
import { problemAt } from "../plan/rules.ts";
import { definedKind } from "../plan/scopes.ts";
import { type Block, blocksOf, concatenate, lastingFilter } from "../render/files/blocks.ts";
import { recordName } from "../state/ownership.ts";
import type { AppContext } from "./context/context.ts";
import { scopeKey, type VersionedScope } from "./context/members.ts";
import type { Placed, PlacedBlock } from "./context/placed.ts";

type Placer = Pick<AppContext, "app" | "client"> & {
  readonly memory: Pick<AppContext["memory"], "desired" | "blocks" | "placed">;
};

export async function place(context: Placer, loaded: Loaded): Promise<Placed> {
  const { app, memory } = context;
  const known = memory.placed.get(loaded);
  if (known) return known;
  const blocks = blocksOf(loaded.manifests);
  const fresh = concatenate(blocks, (block) => (memory.blocks.has(block) ? [] : block));
  const unserved = await placeNew(
    context,
    fresh.filter((manifest) => !memory.desired.has(manifest)),
    loaded.manifests,
  );
  const placedOf = (manifest: Manifest): Desired =>
    memory.desired.get(manifest) ?? unserved.get(manifest) ?? toDesired(manifest, app.namespace);
  const strays = new Set(unserved.values());
  const parts = blocks.map((block) => {
    const part = memory.blocks.get(block) ?? sortOut(block.map(placedOf), strays);
    if (unserved.size === 0) memory.blocks.set(block, part);
    return part;
  });
  const manifests = concatenate(parts, (part) => part.manifests);
  const desired = new Map<ObjectKey, Desired>();
  for (const { members } of parts) for (const item of members) desired.set(item.key, item);
  const problems = [
    ...loaded.problems.map((problem) => ({ ...problem, manifest: problem.manifest && placedOf(problem.manifest) })),
    ...[...strays].map(unservedProblem),
    ...reservedNameProblems(desired.get(`/ConfigMap/${app.namespace}/${recordName(app)}`)),
    ...lintForSync(manifests),
  ];
  const runs = concatenate(parts, (part) => part.runs);
  const placed = { manifests, desired, runs, scopes: firstOfEach(concatenate(parts, (part) => part.scopes)), problems };
  if (unserved.size === 0) memory.placed.set(loaded, placed);
  return placed;
}

function sortOut(manifests: readonly Desired[], unserved: ReadonlySet<Desired>): PlacedBlock {
  const isWorkflow = ({ object }: Desired): boolean => argoKindOf(object) === "Workflow";
  const members = manifests.filter((item) => !isWorkflow(item));
  const scopes = members
    .filter((item) => !unserved.has(item))
    .map(({ object }): VersionedScope => {
      const { group, kind, namespace } = refOf(object);
      return { group, kind, namespace, apiVersion: object.apiVersion };
    });
  const runs = manifests.filter((item) => isWorkflow(item) && item.strategy.run);
  return { manifests, members, runs, scopes: firstOfEach(scopes) };
}

/** Where files use a kind in several versions, the first is the one that its members are read in. */
function firstOfEach(scopes: readonly VersionedScope[]): readonly VersionedScope[] {
  return [...groupBy(scopes, (scope) => [scopeKey(scope)]).values()].flatMap((same) => same.slice(0, 1));
}

/** Remembers each manifest whose kind is known. The others are returned, and asked about again next time. */
async function placeNew(
  { app, client, memory }: Placer,
  fresh: readonly Manifest[],
  all: readonly Manifest[],
): Promise<ReadonlyMap<Manifest, Desired>> {
  const unserved = new Map<Manifest, Desired>();
  const namespaced = new Map<string, boolean | undefined>();
  const crds = crdsAmong(all);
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
    else memory.desired.set(manifest, desired);
    await pause();
  }
  return unserved;
}

const crdsAmong = lastingFilter(({ object }: Manifest) => isKind(object, CRD));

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

// A commit's content is what it renders to. Two commits with the same content are the same version of the app.

// A sum does not depend on the order of the files, and a push adds up only the blocks that it changed.
const sumOf = memoize((block: Block<Desired>) => block.reduce((sum, { digest }) => sum + BigInt(`0x${digest}`), 0n));

/** Returns a digest of the objects, and of the errors that kept any from being read. */
export function contentOf(loaded: Loaded, { manifests }: Placed): string {
  const sum = blocksOf(manifests).reduce((total, block) => total + sumOf(block), 0n);
  const errors = loaded.problems.filter(isError).map(({ rule, file, line }) => `${rule} ${file}:${line}`);
  return digestOf([sum.toString(16), errors.sort()]);
}
