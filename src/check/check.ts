import { isDeepStrictEqual } from "node:util";
import type { Definition } from "../argo/definition.ts";
import { ARGO_KINDS, argoKindOf } from "../argo/kinds.ts";
import { diffLists, inOrderOf, type ListChanges } from "../lib/lists.ts";
import type { Loaded, Manifest, ManifestProblem } from "../model/manifest.ts";
import { describeObject, type KubeObject } from "../model/object.ts";
import {
  ANY_NAME,
  CacheState,
  type CheckCache,
  isCacheValid,
  type Memo,
  type Result,
  recordReads,
  resultOf,
} from "./cache.ts";
import { checkObject, type Outcome } from "./check-object.ts";
import type { CommitObjects } from "./commit.ts";
import type { Finding } from "./core/finding.ts";
import { type CheckSettings, type ClusterFacts, storedKey, type World, worldOf } from "./core/world.ts";
import { breakage, worldOfDependents } from "./dependents.ts";
import { type CheckedProblem, levelOf, selectFindings, sortProblems } from "./problems.ts";
import { type ReadingOptions, readObject } from "./reading.ts";
import { indirectFindings } from "./structure/indirect-references.ts";
import { kindFinding } from "./structure/metadata.ts";

export interface CheckContext extends CheckSettings {
  /** One for each app. With it, a check costs what changed and what refers to that. */
  readonly cache?: CheckCache;
}

/** One check under way. */
interface Pass {
  readonly context: CheckContext;
  readonly cache: CacheState;
  readonly reading: ReadingOptions;
  readonly commit: CommitObjects;
  readonly findings: Map<Manifest, Finding[]>;
}

const SCHEMA_RULES =
  "unknown-field wrong-type missing-field invalid-value invalid-name invalid-schedule schedule-not-portable".split(" ");

/** Whether a cluster's own schema could judge differently from the built-in one that found these. */
export function needsClusterSchema(problems: readonly ManifestProblem[]): boolean {
  return problems.some(({ rule }) => SCHEMA_RULES.includes(rule));
}

/** The problems of reading and those of the rules, at the levels that the context gives them. */
export function checkManifests(loaded: Loaded, context: CheckContext = {}): readonly CheckedProblem[] {
  const steps = checkInSteps(loaded, context);
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** The same, but it yields after each object that it has to look at, so that the caller can let other work in. */
export function* checkInSteps(loaded: Loaded, context: CheckContext = {}): Generator<void, readonly CheckedProblem[]> {
  const schemas = context.cluster?.schemas;
  const reading = { schemas, repair: levelOf("unknown-field", context) === "error" };
  const cache = cacheFor(context, [context.policy, reading.repair, ...ARGO_KINDS.map((kind) => schemas?.get(kind))]);
  const { last } = cache;
  const changes = diffLists(last.commit.manifests, loaded.manifests);
  const commit = last.commit.update(changes);
  const pass: Pass = { context, cache, reading, commit, findings: new Map() };
  const world = worldOf(commit, context.cluster);
  const { byNeed, withFindings } = (cache.last = yield* checkDirty(pass, last, changes, world));

  for (const manifest of commit.duplicates) addFinding(pass, manifest, duplicateFinding(commit, manifest));
  const found = new Map(withFindings.map(({ manifest, memo }) => [manifest, memo.findings]));
  for (const manifest of inOrderOf(loaded.manifests, [...found.keys()])) {
    for (const finding of found.get(manifest) ?? []) addFinding(pass, manifest, finding);
  }
  if (context.cluster) yield* checkDependents(pass, world, context.cluster);
  const problems: CheckedProblem[] = loaded.problems.flatMap((problem) => {
    const severity = levelOf(problem.rule, context, problem.severity);
    return severity === "off" ? [] : { ...problem, severity };
  });
  const isMet = (need: string): boolean => byNeed.get(need).length > 0;
  for (const [manifest, findings] of pass.findings) {
    const standing = findings.filter(({ unless, onlyIf }) => !(unless && isMet(unless)) && (!onlyIf || isMet(onlyIf)));
    for (const problem of problemsOf(pass, manifest, standing)) {
      problems.push(problem);
      yield;
    }
  }
  return sortProblems(problems);
}

function cacheFor({ cache = {} }: CheckContext, settings: readonly unknown[]): CacheState {
  if (!cache.state?.settings.every((setting, at) => setting === settings[at])) cache.state = new CacheState(settings);
  return cache.state;
}

/** Checks the changed objects, and those whose recorded reads a change may answer differently. */
function* checkDirty(
  pass: Pass,
  last: CacheState["last"],
  { removed, added }: ListChanges<Manifest>,
  world: World,
): Generator<void, CacheState["last"]> {
  const { outcomes } = pass.cache;
  const names = new Set([ANY_NAME, ...[...removed, ...added].map(({ object }) => object.metadata.name)]);
  const dirty = new Set([...names].flatMap((name) => last.byName.get(name)));
  const readers = [...dirty].map(({ manifest }) => manifest).filter((manifest) => !removed.has(manifest));
  const results: Result[] = [];
  for (const manifest of [...added, ...readers]) {
    const known = outcomes.get(manifest.object);
    const memo = cachedOutcome(pass, outcomes, manifest.object, world);
    results.push(resultOf(manifest, memo, world));
    if (memo !== known) yield;
  }
  const changes = { removed: dirty, added: results };
  const candidates = [...last.withFindings.filter((result) => !dirty.has(result)), ...results];
  return {
    commit: pass.commit,
    byName: last.byName.update(changes),
    byNeed: last.byNeed.update(changes),
    withFindings: candidates.filter(({ memo }) => memo.findings.length > 0),
  };
}

function addFinding({ findings }: Pass, manifest: Manifest, finding: Finding): void {
  if (!findings.get(manifest)?.push(finding)) findings.set(manifest, [finding]);
}

function duplicateFinding(commit: CommitObjects, { object }: Manifest): Finding {
  const first = commit.get(storedKey(object)) as Manifest;
  const { file, line } = first.locate(["metadata", "name"]);
  return {
    rule: "duplicate-object",
    path: ["metadata", "name"],
    message: `${describeObject(object)} is also defined at ${file}:${line}. Remove or rename one.`,
    cause: { object: first.object, path: [] },
  };
}

function cachedOutcome(pass: Pass, memos: WeakMap<KubeObject, Memo>, object: KubeObject, world: World): Memo {
  const known = memos.get(object);
  if (known && isCacheValid(known, world)) return known;
  const memo = recordReads(world, (recorded) => outcomeOf(pass, object, recorded));
  memos.set(object, memo);
  return memo;
}

function outcomeOf({ context, cache, reading }: Pass, object: KubeObject, world: World): Outcome {
  const misspelt = kindFinding(object);
  if (misspelt) return { findings: [misspelt], vouched: [] };
  if (!argoKindOf(object)) return { findings: indirectFindings(object, world), vouched: [] };
  const define = (callee: KubeObject): Definition => {
    const definition = cache.definitions.get(callee) ?? readObject(callee, reading).definition;
    cache.definitions.set(callee, definition);
    return definition;
  };
  return checkObject(readObject(object, reading), world, define, context.policy);
}

function* checkDependents(pass: Pass, commitWorld: World, cluster: ClusterFacts): Generator<void> {
  const { commit, cache, context } = pass;
  const [past, future] = [
    worldOfDependents(commitWorld, cluster, "before"),
    worldOfDependents(commitWorld, cluster, "after"),
  ];
  // Another app's security is its own affair, and must not keep a template from being hardened.
  const breaks = ({ rule }: Finding): boolean =>
    rule !== "weakened-template" && rule !== "steerable-patch" && levelOf(rule, {}) === "error";
  const isChanged = (template: KubeObject): boolean => {
    const key = storedKey(template);
    return (
      commit.get(key)?.object === template &&
      !isDeepStrictEqual(cluster.previous.get(key)?.spec ?? template.spec, template.spec)
    );
  };
  for (const dependent of levelOf("breaks-dependent", context) === "off" ? [] : cluster.dependents) {
    const { object } = dependent;
    if (commit.get(storedKey(object))) continue;
    const after = cachedOutcome(pass, cache.after, object, future);
    yield;
    if (!after.findings.some(breaks)) continue;
    for (const finding of breakage(
      dependent,
      [cachedOutcome(pass, cache.before, object, past), after],
      breaks,
      isChanged,
    )) {
      addFinding(pass, commit.get(storedKey(finding.object)) as Manifest, finding);
    }
  }
}

function* problemsOf(
  { context, cache, commit }: Pass,
  manifest: Manifest,
  findings: readonly Finding[],
): Generator<CheckedProblem> {
  for (const [finding, severity] of selectFindings(findings, context)) {
    const { rule, path, part, text, message, cause } = finding;
    const known = cache.locations.get(finding);
    const location = known?.manifest === manifest ? known.location : manifest.locate(path, part, text);
    cache.locations.set(finding, { manifest, location });
    const callee = cause && cause.object !== manifest.object ? commit.get(storedKey(cause.object)) : undefined;
    yield { severity, rule, ...location, message, manifest, ...(callee && { callee }) };
  }
}
