import { isDeepStrictEqual } from "node:util";
import type { Definition } from "../argo/definition.ts";
import { ARGO_KINDS, argoKindOf } from "../argo/kinds.ts";
import { memoize } from "../lib/memoize.ts";
import type { Loaded, Manifest, ManifestProblem } from "../model/manifest.ts";
import { describeObject, type KubeObject, type ObjectKey } from "../model/object.ts";
import { type Block, blocksOf } from "../render/files/blocks.ts";
import { RUN_ANNOTATION } from "../state/ownership.ts";
import { type BlockMemo, type CheckCache, holdsIn, type Memo, type Memories, memoriesFor, record } from "./cache.ts";
import { checkObject, type Outcome } from "./check-object.ts";
import type { Finding } from "./core/finding.ts";
import { type CheckSettings, type ClusterFacts, storedKey, type World, worldOf } from "./core/world.ts";
import { breakage, worldOfDependents } from "./dependents.ts";
import { type CheckedProblem, levelOf, selectFindings, sortProblems } from "./problems.ts";
import { type ReadingOptions, readObject } from "./reading.ts";
import { indirectFindings } from "./structure/indirect-references.ts";
import { kindFinding } from "./structure/metadata.ts";

export type { CheckCache };

export interface CheckContext extends CheckSettings {
  /** One for each app. With it, a check costs what changed and what refers to that. */
  readonly cache?: CheckCache;
}

/** One check under way. */
interface Pass {
  readonly context: CheckContext;
  readonly memories: Memories;
  readonly reading: ReadingOptions;
  readonly commit: Map<ObjectKey, Manifest>;
  readonly findings: Map<Manifest, Finding[]>;
}

const SCHEMA_RULES =
  "unknown-field wrong-type missing-field invalid-value invalid-name invalid-schedule schedule-not-portable".split(" ");

export function newCheckCache(): CheckCache {
  return {};
}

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
  const pass = startPass(context);
  indexCommit(pass, loaded.manifests);
  const world = worldOf(pass.commit, context.cluster);
  const vouched = new Set<string>();
  for (const block of blocksOf(loaded.manifests)) {
    const known = pass.memories.blocks.get(block);
    const memo = known && holdsIn(world, known) ? known : yield* checkBlock(pass, block, world);
    for (const [manifest, finding] of memo.findings) addFinding(pass, manifest, finding);
    for (const need of memo.vouched) vouched.add(need);
  }
  if (context.cluster) yield* checkDependents(pass, world, context.cluster);
  const problems: CheckedProblem[] = loaded.problems.flatMap((problem) => {
    const severity = levelOf(problem.rule, context, problem.severity);
    return severity === "off" ? [] : { ...problem, severity };
  });
  for (const [manifest, findings] of pass.findings) {
    const standing = findings.filter(
      ({ unless, onlyIf }) => !(unless && vouched.has(unless)) && (!onlyIf || vouched.has(onlyIf)),
    );
    for (const problem of problemsOf(pass, manifest, standing)) {
      problems.push(problem);
      yield;
    }
  }
  return sortProblems(problems);
}

function startPass(context: CheckContext): Pass {
  const schemas = context.cluster?.schemas;
  const repair = levelOf("unknown-field", context) === "error";
  const memories = memoriesFor(context.cache ?? {}, [
    context.policy,
    repair,
    ...ARGO_KINDS.map((kind) => schemas?.get(kind)),
  ]);
  return { context, memories, reading: { schemas, repair }, commit: new Map(), findings: new Map() };
}

function addFinding({ findings }: Pass, manifest: Manifest, finding: Finding): void {
  if (!findings.get(manifest)?.push(finding)) findings.set(manifest, [finding]);
}

function indexCommit(pass: Pass, manifests: readonly Manifest[]): void {
  for (const block of blocksOf(manifests)) {
    for (const [index, key] of storedKeysIn(block).entries()) {
      if (key === undefined) continue;
      const [manifest, first] = [block[index] as Manifest, pass.commit.get(key)];
      if (first) addFinding(pass, manifest, duplicateOf(first, manifest));
      else pass.commit.set(key, manifest);
    }
  }
}

const storedKeysIn = memoize((block: Block<Manifest>) =>
  block.map(({ object }) => (isStored(object) ? storedKey(object) : undefined)),
);

function duplicateOf(first: Manifest, { object }: Manifest): Finding {
  const { file, line } = first.locate(["metadata", "name"]);
  return {
    rule: "duplicate-object",
    path: ["metadata", "name"],
    message: `${describeObject(object)} is also defined at ${file}:${line}. Remove or rename one.`,
    cause: { object: first.object, path: [] },
  };
}

/** A Workflow is never stored under the name that it has in git, unless it is to be run. */
function isStored(object: KubeObject): boolean {
  const { name, annotations } = object.metadata;
  return name !== "" && (argoKindOf(object) !== "Workflow" || annotations?.[RUN_ANNOTATION] !== undefined);
}

function* checkBlock(pass: Pass, block: Block<Manifest>, world: World): Generator<void, BlockMemo> {
  const { outcomes, blocks } = pass.memories;
  const checked: (Memo & { readonly manifest: Manifest })[] = [];
  for (const manifest of block) {
    const known = outcomes.get(manifest.object);
    const memo = recall(pass, outcomes, manifest.object, world);
    checked.push({ manifest, ...memo });
    if (memo !== known) yield;
  }
  const memo: BlockMemo = {
    questions: checked.flatMap(({ questions }) => questions),
    vouched: checked.flatMap(({ vouched }) => vouched),
    findings: checked.flatMap(({ manifest, findings }) => findings.map((finding) => [manifest, finding] as const)),
  };
  blocks.set(block, memo);
  return memo;
}

function recall(pass: Pass, memos: WeakMap<KubeObject, Memo>, object: KubeObject, world: World): Memo {
  const known = memos.get(object);
  if (known && holdsIn(world, known)) return known;
  const memo = record(world, (recorded) => outcomeOf(pass, object, recorded));
  memos.set(object, memo);
  return memo;
}

function outcomeOf({ context, memories, reading }: Pass, object: KubeObject, world: World): Outcome {
  const misspelt = kindFinding(object);
  if (misspelt) return { findings: [misspelt], vouched: [] };
  if (!argoKindOf(object)) return { findings: indirectFindings(object, world), vouched: [] };
  const define = (callee: KubeObject): Definition => {
    const definition = memories.definitions.get(callee) ?? readObject(callee, reading).definition;
    memories.definitions.set(callee, definition);
    return definition;
  };
  return checkObject(readObject(object, reading), world, define, context.policy);
}

function* checkDependents(pass: Pass, commitWorld: World, cluster: ClusterFacts): Generator<void> {
  const { commit, memories, context } = pass;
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
    if (commit.has(storedKey(object))) continue;
    const after = recall(pass, memories.after, object, future);
    yield;
    if (!after.findings.some(breaks)) continue;
    for (const finding of breakage(
      dependent,
      [recall(pass, memories.before, object, past), after],
      breaks,
      isChanged,
    )) {
      addFinding(pass, commit.get(storedKey(finding.object)) as Manifest, finding);
    }
  }
}

function* problemsOf(
  { context, memories, commit }: Pass,
  manifest: Manifest,
  findings: readonly Finding[],
): Generator<CheckedProblem> {
  for (const [finding, severity] of selectFindings(findings, context)) {
    const { rule, path, part, text, message, cause } = finding;
    const known = memories.places.get(finding);
    const place = known?.manifest === manifest ? known.place : manifest.locate(path, part, text);
    memories.places.set(finding, { manifest, place });
    const callee = cause && cause.object !== manifest.object ? commit.get(storedKey(cause.object)) : undefined;
    yield { severity, rule, ...place, message, manifest, ...(callee && { callee }) };
  }
}
