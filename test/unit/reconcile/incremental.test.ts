import fc from "fast-check";
import { expect, test } from "vitest";
import { Indexer } from "../../../src/app-index/indexer.ts";
import { checkManifests } from "../../../src/check/check.ts";
import { hasOrderAnnotation } from "../../../src/plan/change-rules.ts";
import { lintForSync, mattersToLint } from "../../../src/plan/lint.ts";
import { DirtyKeys } from "../../../src/reconcile/context/dirty-keys.ts";
import { loadTree, newLoadCache, withAwx } from "../../../src/render/load.ts";
import {
  changeWith,
  EXTERNAL,
  FIRST_COMMIT,
  NAMES,
  QUIET,
  rarely,
  shape,
  templateOf,
  textsOf,
  withChange,
} from "../../support/commits.ts";
import {
  annotated,
  caller,
  configMap,
  crd,
  inNamespace,
  namespace,
  object,
  widget,
  workflow,
} from "../../support/objects.ts";
import { cluster } from "../check/commit.ts";
import { APP, byKey, liveOf } from "../plan/manifests.ts";
import { treeOf } from "../render/trees.ts";

// An app that keeps its caches must see each commit exactly as a new process does.

const EXTRAS = [
  configMap("extra"),
  inNamespace(configMap("extra"), "elsewhere"),
  inNamespace(caller("alpha", "beta"), "elsewhere"),
  { ...caller("beta", "alpha"), kind: "ClusterWorkflowTemplate" },
  namespace("elsewhere"),
  workflow("bare", "alpha"),
  annotated(workflow("once", "beta"), { "millrace.dev/run": "once" }),
  annotated(workflow("verify", "gamma"), { "millrace.dev/run": "verify" }),
  object("autoscaling/v1", "HorizontalPodAutoscaler", "old"),
  object("autoscaling/v2", "HorizontalPodAutoscaler", "new"),
  crd("example.com"),
  crd("late.example.com"),
  widget("example.com", "own"),
  widget("late.example.com", "late"),
];
const EXTERNAL_CALLERS = NAMES.map((name) => inNamespace(caller(`uses-${name}`, name, "step"), APP.namespace));
const liveTemplate = fc.tuple(fc.constantFrom(...NAMES, QUIET, EXTERNAL), shape);
const round = fc.record({
  changes: fc.array(changeWith(["awx"], EXTRAS), { minLength: 1, maxLength: 3 }),
  /** After the newest commit, the app looks at an older one, as it does while the newest is rejected. */
  alsoVisits: fc.option(fc.nat(), { freq: 2 }),
  isApplied: rarely(true, false),
  handEdit: fc.record({ at: fc.nat(), act: fc.constantFrom("none", "edit", "delete", "start deleting") }),
  external: fc.option(fc.array(liveTemplate, { maxLength: 2 }), { freq: 2 }),
});

/** The state of the cluster, which both apps see. */
function newCluster() {
  const listeners = [];
  const objects = new Map();
  const set = (key, live) => {
    if (live) objects.set(key, live);
    else objects.delete(key);
    for (const listener of listeners) listener({ key });
  };
  const onChange = (listener) => {
    listeners.push(listener);
    for (const key of objects.keys()) listener({ key });
  };
  return { objects, set, onChange, applied: new Map(), facts: cluster(), servesWidgets: false };
}

function newApp(live) {
  const indexer = new Indexer(APP.namespace, async ({ apiVersion, kind }) => {
    const isServed = kind !== "Widget" || (live.servesWidgets && apiVersion.startsWith("late"));
    return isServed ? !/^(Namespace|Cluster|Custom)/.test(kind) : undefined;
  });
  const [files, checks, dirtyKeys] = [newLoadCache(), {}, new DirtyKeys(live)];
  const load = async (commit) => withAwx(await loadTree(treeOf(textsOf(commit)), { cache: files }), {}, files);
  async function view(loaded) {
    const index = await indexer.indexOf(loaded);
    // As the diff does, this looks only at the dirty objects, and notes those that match.
    for (const item of dirtyKeys.objectsIn(index).desired.values()) {
      const member = live.objects.get(item.key);
      if (member && live.applied.get(member) === item.digest) dirtyKeys.matches.set(item, { live: member });
    }
    const dirty = dirtyKeys.objectsIn(index);
    const lint = lintForSync(index.memoizedFilter(mattersToLint));
    const commit = { manifests: index.manifests, problems: [...index.problems, ...lint] };
    const problems = checkManifests(commit, { cluster: live.facts, cache: checks });
    const seen = {
      ...contentsOf(index),
      dirty: [[...dirty.desired.values()].map(describe).sort(), [...dirty.members.keys()].sort()],
      problems: problems.map((each) => ({ ...each, manifest: describe(each.manifest), callee: describe(each.callee) })),
    };
    return { index, seen };
  }
  return { load, view };
}

const describe = (item) => item && `${item.file} ${item.key} ${item.digest} ${item.isServed}`;

function contentsOf(index) {
  return {
    content: index.content,
    manifests: index.manifests.map(describe),
    desired: [...index.desired.values()].map(describe),
    byKey: index.manifests.map(({ key }) => describe(index.desired.get(key))),
    byFile: [...new Set(index.manifests.map(({ file }) => file))].map((file) => index.objectsIn(file).map(describe)),
    runs: index.runs.map(describe),
    ordered: index.memoizedFilter(hasOrderAnnotation).map(describe),
    callersOfExternal: index.callersOfExternal.map(describe),
    scopes: index.scopes,
  };
}

function changeCluster(live, { handEdit: { at, act }, external }) {
  const [key, member] = [...live.objects][at % live.objects.size] ?? [];
  if (member && act === "edit") live.set(key, { ...member });
  if (member && act === "delete") live.set(key, undefined);
  if (member && act === "start deleting") {
    const leaving = { ...member, metadata: { ...member.metadata, deletionTimestamp: "2026-01-01T00:00:00Z" } };
    live.applied.set(leaving, live.applied.get(member));
    live.set(key, leaving);
  }
  if (!external) return;
  const templates = external.map(([name, form]) => inNamespace(templateOf(name, form), APP.namespace));
  const dependents = [...templates, ...EXTERNAL_CALLERS].map((each) => ({ object: each }));
  live.facts = cluster({ templates: byKey(templates), dependents, previous: new Map(live.objects) });
  live.servesWidgets ||= external.length === 2;
}

function apply(live, { desired }) {
  for (const key of [...live.objects.keys()]) if (!desired.has(key)) live.set(key, undefined);
  for (const { key, digest, object: stated } of desired.values()) {
    if (live.applied.get(live.objects.get(key)) === digest) continue;
    const member = liveOf(stated);
    live.applied.set(member, digest);
    live.set(key, member);
  }
}

async function play(rounds, rules) {
  const live = newCluster();
  const warm = newApp(live);
  const [history, renderings, indexes] = [[], [], []];
  async function compare(at) {
    const cold = newApp({ ...live, onChange: (listener) => live.objects.forEach((_, key) => void listener({ key })) });
    const [incremental, fromScratch] = [await warm.view(renderings[at]), await cold.view(await cold.load(history[at]))];
    expect(incremental.seen).toEqual(fromScratch.seen);
    for (const { rule } of incremental.seen.problems) rules.add(rule);
    const { manifests, desired, callersOfExternal } = incremental.index;
    expect(callersOfExternal).toEqual(manifests.filter(({ calls }) => calls.some((key) => !desired.has(key))));
    if (manifests.some(({ isServed }) => !isServed)) rules.add("kind-not-served");
    indexes.push(incremental);
    return incremental.index;
  }
  for (const each of [{ changes: [], isApplied: true, handEdit: {}, alsoVisits: null }, ...rounds]) {
    changeCluster(live, each);
    const commit = each.changes.reduce((sum, edit) => withChange(sum, edit, history), history.at(-1) ?? FIRST_COMMIT);
    history.push(commit);
    renderings.push(await warm.load(commit));
    const index = await compare(history.length - 1);
    if (each.isApplied) apply(live, index);
    if (each.alsoVisits !== null) await compare(each.alsoVisits % history.length);
  }
  // No later commit has changed an earlier index.
  for (const { index, seen } of indexes) expect(seen).toMatchObject(contentsOf(index));
}

test.each([1, 2, 3, 4])(
  "warm caches give the index, dirty keys and problems of a fresh start (seed %i)",
  async (seed) => {
    const rules = new Set();
    const histories = fc.array(round, { minLength: 10, maxLength: 10 });
    await fc.assert(
      fc.asyncProperty(histories, (rounds) => play(rounds, rules)),
      { seed, numRuns: 75, unbiased: true, endOnFailure: true },
    );
    // The histories are worth comparing only if they reach the problems that depend on other objects.
    const wanted = "unknown-template missing-argument duplicate-object doubtful-volume order-cycle breaks-dependent";
    const others = "kind-not-served ignored-annotation yaml-syntax awx-unknown-reference";
    expect([...rules]).toEqual(expect.arrayContaining(`${wanted} ${others}`.split(" ")));
  },
  300_000,
);

test("a push into a large app indexes and compares only the object that it changed", async () => {
  const live = newCluster();
  const app = newApp(live);
  const large = { ...FIRST_COMMIT, "many.yaml": Array.from({ length: 2000 }, (_, at) => configMap(`map-${at}`)) };
  const tested = [];
  const isTested = ({ object: { metadata } }) => tested.push(metadata.name) === 0;
  const first = await app.load(large);
  const { index } = await app.view(first);
  apply(live, index);
  await app.view(first);
  index.memoizedFilter(isTested);
  tested.length = 0;

  const { seen } = await app.view(await app.load({ ...large, "a/beta.yaml": [caller("beta", "gamma")] }));
  expect(tested).toEqual(["beta"]);
  expect(seen.dirty[1]).toEqual(["argoproj.io/WorkflowTemplate/home/beta"]);
});

test("the digests that records and members store never change, so that an upgrade rewrites nothing", async () => {
  const app = newApp(newCluster());
  const commit = {
    ...FIRST_COMMIT,
    "extras.yaml": EXTRAS.toSpliced(11, 2),
    "again.yaml": [configMap("extra")],
    "broken.yaml": ["{"],
  };
  const { index, seen } = await app.view(await app.load(commit));
  expect([seen.content, index.manifests[0].digest]).toMatchInlineSnapshot(`
    [
      "8291d8b4b4bec731d9027c72ca22a3a5",
      "81d3771741c1edecbd3d11a0ee2e7117",
    ]
  `);
});
